# Mounts the node's disks, configures it, and hands over to systemd. The host sets the upper-case variables.
mount -t ext4 -o noatime /dev/vda /new
mkdir -p /new/var/lib/containerd /new/var/log/lab
mount -t ext4 -o noatime /dev/vdc /new/var/lib/containerd
mount -t 9p -o trans=virtio,version=9p2000.L,cache=none logs /new/var/log/lab
tar -x -f /configuration.tar -C /new

# No default route: the node can reach the control plane and nothing else.
ip link set lo up
ip address add "$NODE_ADDRESS/24" dev eth0
ip link set eth0 up
ip route add "$API_ADDRESS" via "$CONTROL_PLANE_ADDRESS"

exec switch_root /new /lib/systemd/systemd --unit=node.target
