# Gives the guest the host's files, and starts the command server. The host sets the upper-case variables.
options=trans=virtio,version=9p2000.L,msize=512000
mkdir /host
mount -t 9p -o "$options,ro,cache=loose" host /host

# The top directory is a tmpfs of bind mounts, which leaves room for mount points that the host lacks.
mount -t tmpfs -o mode=755 root /new
mkdir /new/dev /new/proc /new/sys /new/run /new/tmp /new/scratch
for path in /host/*; do
    target=/new/${path#/host/}
    if [ -e "$target" ]; then
        continue
    elif [ -L "$path" ]; then
        cp -d "$path" "$target"
    elif [ -d "$path" ]; then
        mkdir "$target"
        mount -o bind "$path" "$target" || true
    fi
done
mount -t tmpfs -o mode=755 run /new/run
mount -t tmpfs tmp /new/tmp
mount -t ext4 /dev/vda /new/scratch
rmdir /new/scratch/lost+found

# The checkout, the cache or the interpreter may live in a directory that was just replaced.
echo "$KEEP_VISIBLE" | while read -r path; do
    if [ ! -e "/new$path" ]; then
        mkdir -p "/new$path"
        mount -o bind "/host$path" "/new$path"
    fi
done
mkdir -p "/new$SHARE"
mount -t 9p -o "$options,cache=none" share "/new$SHARE"
mount -o remount,ro /new

ip link set lo up
if [ -e /sys/class/net/eth0 ]; then
    ip address add 10.0.2.15/24 dev eth0
    ip link set eth0 up
fi
hostname guest
echo "$LAUNCHERS/modprobe" > /proc/sys/kernel/modprobe

mount -t cgroup2 cgroup2 /sys/fs/cgroup
mount -t debugfs debugfs /sys/kernel/debug
mkdir /dev/pts /dev/shm
mount -t devpts devpts /dev/pts
mount -t tmpfs shm /dev/shm
ln -s /proc/self/fd /dev/fd
ln -s fd/0 /dev/stdin
ln -s fd/1 /dev/stdout
ln -s fd/2 /dev/stderr
for name in dev proc sys; do mount -o move "/$name" "/new/$name"; done

# Not switch_root, which would delete /host. Moving the root still lets programs create user namespaces.
cd /new
mount -o move . /
exec /busybox chroot . /usr/bin/env -i -C "$CHECKOUT" PATH="$GUEST_PATH" HOME=/tmp LANG=C.UTF-8 \
    /bin/sh -c '"$0" -I -S "$1"; exit' "$PYTHON" "$SERVER"
