import json
import tarfile

from e2e.lab import images

MOST_BYTES_OVER_THE_BASE = 60_000_000


def test_the_agents_image_adds_at_most_60_mb_to_its_base():
    with tarfile.open(images.agent().archive) as archive:
        (manifest,) = json.load(archive.extractfile("manifest.json"))
        _base, *added = (archive.getmember(layer).size for layer in manifest["Layers"])  # They are not compressed.
    assert 0 < sum(added) <= MOST_BYTES_OVER_THE_BASE
