# Usage: import_images.sh BIN ROOT ARCHIVE...
# Unpacks images into a containerd root directory. Run it in mount and pid namespaces of its own.
set -eu
PATH=$1:$PATH
root=$2
shift 2

# Keeps the sockets apart from those of any containerd that the host runs.
mount -t tmpfs run /run

# It only stores images: nothing that runs containers, touches cgroups or writes outside its root.
cat > /run/containerd.toml <<END
version = 3
disabled_plugins = [
  "io.containerd.grpc.v1.cri", "io.containerd.cri.v1.images", "io.containerd.cri.v1.runtime",
  "io.containerd.nri.v1.nri", "io.containerd.internal.v1.opt",
]
imports = []
END
containerd --config /run/containerd.toml --root "$root" --log-level warn &
daemon=$!
until [ -S /run/containerd/containerd.sock ]; do
    kill -0 $daemon
    sleep 0.1
done

for archive; do
    ctr --namespace k8s.io images import --local --discard-unpacked-layers --snapshotter overlayfs "$archive"
done
kill $daemon
wait $daemon
