#!/busybox sh
# The first process of every machine: drivers, zswap and swap. /boot.sh, written for each boot, does the rest.
set -e
/busybox mkdir -p /bin /dev /proc /sys /new
/busybox --install -s /bin
export PATH=/bin
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys

# A driver for a CPU feature that this machine lacks refuses to load, and its generic twin takes over.
for module in /*.ko; do insmod "$module" || true; done

# The compressors are modules, so the kernel could not apply these itself. The command line has the last word.
for setting in zswap.zpool=zsmalloc zswap.compressor=lz4 zswap.enabled=1 $(cat /proc/cmdline); do
    case "$setting" in zswap.*=*)
        name=${setting%%=*}
        # A kernel may lack the parameter, or a profile may have withheld the default compressor.
        echo "${setting#*=}" > "/sys/module/zswap/parameters/${name#zswap.}" || true ;;
    lab.mglru=*)
        echo "${setting#*=}" > /sys/kernel/mm/lru_gen/enabled ;;
    lab.zram=*)
        zram=${setting#*=}
    esac
done

if [ -n "$zram" ]; then
    for module in /*.zram; do insmod "$module" || true; done
    echo "$zram" > /sys/block/zram0/disksize
    mkswap /dev/zram0
    swapon /dev/zram0
elif [ -b /dev/vdb ]; then
    mkswap /dev/vdb
    swapon /dev/vdb
fi

. /boot.sh
