#!/bin/sh
# kind gives a node's systemd 30 seconds to start, which an emulated CPU misses. So `run` waits for it here.
[ "$1 $2" = "run --name" ] || exec /usr/bin/podman "$@"
/usr/bin/podman "$@" || exit
until /usr/bin/podman logs "$3" | grep -q 'Reached target .*Multi-User System'; do
    [ "$(/usr/bin/podman inspect --format '{{.State.Running}}' "$3")" = true ] || exit
    sleep 10
done
