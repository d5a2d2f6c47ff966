"""The only writer of cgroup settings. Each original value is on disk before the setting changes.

A setting that no longer holds what we wrote has a new owner, and that owner's value is the one to keep.
Files are replaced atomically but not synced: they must outlive the process, and a reboot resets every cgroup anyway.
Each cgroup also carries a copy of its entry, in case the file is damaged.
"""

import fcntl
import logging
import os
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Self

import pydantic

from memoffload.api import schema
from memoffload_agent.kernel import tree
from memoffload_agent.kernel.cgroup import LOW, SWAP_MAX, ZSWAP_MAX, ZSWAP_WRITEBACK, Cgroup, by_inode
from memoffload_agent.kernel.files import GoneError, KernelError
from memoffload_agent.state import files

log = logging.getLogger(__name__)
# In the order of restoring: the swap limit goes first, so that no page reaches a tier while its knob is reset.
TIER_KNOBS = (SWAP_MAX, ZSWAP_MAX, ZSWAP_WRITEBACK)
KNOBS = (*TIER_KNOBS, LOW)


class JournalError(Exception):
    pass


class Change(schema.Model):
    original: str
    written: str
    replaced: str | None = None  # Our previous value, which is still there if we were killed before the write.

    def owns(self, value: str | None) -> bool:
        return value is not None and value in (self.written, self.replaced)


class Allowance(schema.Model):
    """What our steps took out of a container, and so may stay out. It is on the entry of the container's own cgroup."""

    offloaded: int  # The most swap that our steps have had in use at once.
    compressed: int  # The RAM that the compressed copies of those pages took.
    shared: int  # The part that is shared memory, at most.
    for_swap_cache: int = 0  # Further slots, for now: see `container/swap_cache_room.py`.
    # The policy's and the administrator's last word, which holds after the policy has gone.
    zswap_allowed: bool
    disk_allowed: bool
    may_raise: bool  # The swap limit. Without this the container is granted nothing.


class JournalEntry(files.Versioned):
    path: str
    inode: int
    changes: dict[str, Change]
    allowance: Allowance | None = None

    @property
    def is_empty(self) -> bool:
        return not (self.changes or self.allowance)

    def dump(self) -> str:
        return self.model_dump_json(by_alias=True, exclude_none=True)


class Journal:
    def __init__(self, state_dir: Path, cgroups: tree.Tree, boot_id: str) -> None:
        self._directory, self._tree, self._boot_id = state_dir / "journal", cgroups, boot_id
        self._entries: dict[int, JournalEntry] = {}
        self._mutex = threading.RLock()
        self._closed = False
        try:
            self._directory.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._lock = os.open(state_dir / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            raise JournalError(f"cannot use {state_dir}: {error.strerror}; give a writable --state-dir") from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._lock)
            raise JournalError(f"another memoffload uses {state_dir}; stop it, or give another --state-dir") from None
        for file in self._directory.glob("*.json"):
            self._load(file)

    def __enter__(self) -> Self:
        # An agent that was killed in its first step left the swap limit raised, with no allowance to show for it.
        # The other knobs wait for the assignments.
        self.restore_except((), knobs=(SWAP_MAX,))
        return self

    def __exit__(self, *_: object) -> None:
        with self._mutex:
            self._closed = True
            self.restore_except(())
        os.close(self._lock)

    @property
    def changed(self) -> list[str]:
        """The cgroups that have a setting to restore, other than those of an allowance."""
        with self._mutex:
            return [entry.path for entry, knobs in self._restorable(KNOBS) if knobs]

    @property
    def allowances(self) -> list[JournalEntry]:
        with self._mutex:
            return [entry for entry in self._entries.values() if entry.allowance]

    def allowance(self, cgroup: Cgroup) -> Allowance | None:
        entry = self._entries.get(cgroup.inode)
        return entry.allowance if entry else None

    def grant(self, cgroup: Cgroup, allowance: Allowance) -> None:
        """From now on `restore_except` leaves the swap limit and zswap knobs of this cgroup and its descendants."""
        with self._mutex:
            self._store(self._entry(cgroup).model_copy(update={"allowance": allowance}), cgroup)

    def revoke(self, inode: int, cgroup: Cgroup | None) -> None:
        """`cgroup` is None if it has gone."""
        with self._mutex:
            if (entry := self._entries.get(inode)) and entry.allowance:
                self._store_remaining(entry.model_copy(update={"allowance": None}), entry.changes, cgroup)

    def original(self, cgroup: Cgroup, knob: str) -> str | None:
        """What the knob would hold without us."""
        current, change = cgroup.knob(knob), self._changes(cgroup.inode).get(knob)
        return change.original if change and change.owns(current) else current

    def override(self, cgroup: Cgroup, knob: str, value: str) -> bool:
        """Returns whether this repaired a value that someone else had reset."""
        with self._mutex:
            current = cgroup.knob(knob)
            if current in (value, None):
                return False
            changes = self._changes(cgroup.inode)
            ours = knob in changes and changes[knob].owns(current)
            original, replaced = (changes[knob].original, current) if ours else (current, None)
            changed = changes | {knob: Change(original=original, written=value, replaced=replaced)}
            try:
                self._store(self._entry(cgroup).model_copy(update={"changes": changed}), cgroup)
            except JournalError:
                # A full disk must not stop a repair. What is on disk already may describe this value as well.
                stored = changes.get(knob)
                if self._closed or not (stored and stored.original == original and stored.owns(value)):
                    raise
            cgroup.write(knob, value)
            return knob in changes and not ours

    def restore(self, cgroup: Cgroup, knobs: Collection[str] = KNOBS) -> None:
        with self._mutex:
            changes = self._changes(cgroup.inode)
            due = [knob for knob in knobs if knob in changes]
            if not due:
                return
            for knob in due:
                if changes[knob].owns(cgroup.knob(knob)):
                    cgroup.write(knob, changes[knob].original)
            left = {knob: change for knob, change in changes.items() if knob not in due}
            self._store_remaining(self._entries[cgroup.inode], left, cgroup)

    def restore_except(self, in_use: Collection[int], knobs: Collection[str] = KNOBS) -> None:
        """Restores every cgroup that is not listed and has no allowance. What fails stays for the next call."""
        with self._mutex:
            for entry, due in self._restorable(knobs, in_use):
                try:
                    if due:
                        self._restore_entry(entry, due)
                except (KernelError, JournalError) as error:
                    log.error("could not restore the settings of %s: %s", entry.path, error)

    def _restorable(self, knobs: Collection[str], in_use: Collection[int] = ()) -> list[tuple[JournalEntry, list[str]]]:
        """Each entry that is not in use, with those of the knobs that it has changed and that no allowance holds."""
        allowed, found = {entry.path for entry in self.allowances}, []
        for entry in (entry for inode, entry in self._entries.items() if inode not in in_use):
            due = [knob for knob in knobs if knob in entry.changes]
            if due and not allowed.isdisjoint(map(str, (entry.path, *PurePosixPath(entry.path).parents))):
                due = [knob for knob in due if knob not in TIER_KNOBS]
            found.append((entry, due))
        return found

    def _restore_entry(self, entry: JournalEntry, knobs: Collection[str]) -> None:
        if not tree.is_cgroup2(self._tree.mount):
            raise JournalError(f"{self._tree.mount} is not a cgroup v2 mount")
        try:
            cgroup = self._tree.open(entry.path)
            if cgroup.inode == entry.inode:
                return self.restore(cgroup, knobs)
        except GoneError:
            pass
        return self._store_remaining(entry.model_copy(update={"allowance": None}), {}, None)

    def _entry(self, cgroup: Cgroup) -> JournalEntry:
        return self._entries.get(cgroup.inode) or JournalEntry(
            boot_id=self._boot_id, path=cgroup.path, inode=cgroup.inode, changes={}
        )

    def _store(self, entry: JournalEntry, cgroup: Cgroup) -> None:
        if self._closed:
            raise JournalError("the agent is stopping")
        self._write_file(entry)
        self._remember(entry, cgroup)

    def _changes(self, inode: int) -> dict[str, Change]:
        entry = self._entries.get(inode)
        return entry.changes if entry else {}

    def _store_remaining(self, entry: JournalEntry, changes: dict[str, Change], cgroup: Cgroup | None) -> None:
        """Ignores a failed write, so that a full disk cannot block restoring. A restored change is harmless on disk."""
        entry = entry.model_copy(update={"changes": changes})
        with suppress(JournalError):
            self._write_file(entry)
        self._remember(entry, cgroup)

    def _remember(self, entry: JournalEntry, cgroup: Cgroup | None) -> None:
        if entry.is_empty:
            self._entries.pop(entry.inode, None)
        else:
            self._entries[entry.inode] = entry
        if cgroup:
            cgroup.set_journal_copy(None if entry.is_empty else entry.dump())

    def _write_file(self, entry: JournalEntry) -> None:
        file = self._directory / f"{entry.inode}.json"
        try:
            if entry.is_empty:
                file.unlink(missing_ok=True)
            else:
                files.save(file, entry)
        except OSError as error:
            problem = f"cannot write the journal in {self._directory} ({error.strerror})"
            raise JournalError(f"{problem}; no setting is changed until that is mended") from error

    def _load(self, file: Path) -> None:
        try:
            entry = files.load(file, JournalEntry, self._boot_id)
        except (files.MissingError, files.UnreadableError):
            self._recover(file)
        except files.OtherBootError:
            file.unlink()
        else:
            self._entries[entry.inode] = entry

    def _recover(self, file: Path) -> None:
        kept = file.with_suffix(".unreadable")
        before_boot = False
        with suppress(OSError):
            before_boot = time.time() - file.stat().st_mtime > time.clock_gettime(time.CLOCK_BOOTTIME)
            file.replace(kept)
        cgroup = by_inode(self._tree.mount, file.stem)
        if cgroup is None or (before_boot and not cgroup.journal_copy()):  # Inodes are reused after a boot.
            log.warning("cannot read a journal entry, kept as %s; its cgroup is gone, so nothing is lost", kept)
            return
        try:
            copy = JournalEntry.model_validate_json(cgroup.journal_copy())
        except pydantic.ValidationError:
            log.error("cannot read a journal entry, kept as %s; restart %s to reset its settings", kept, cgroup.path)
            return
        log.warning("cannot read a journal entry, kept as %s; using the copy on %s", kept, cgroup.path)
        self._store_remaining(
            copy.model_copy(update={"path": cgroup.path, "inode": cgroup.inode}), copy.changes, cgroup
        )
