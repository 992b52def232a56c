# shellcheck shell=dash disable=SC2154 # the runner writes the variables into `settings`
# The guest's first process, stage two: makes the devices, runs the command and reports its status.
set -e
export PATH=/run/forerun/applets
# shellcheck source=/dev/null
. /run/forerun/settings

# An emulated guest boots on one CPU; qemu.rs says why.
for online in /sys/devices/system/cpu/cpu*/online; do [ ! -e "$online" ] || echo 1 >"$online"; done

ln -s /proc/self/fd /dev/fd
ln -s fd/0 /dev/stdin
ln -s fd/1 /dev/stdout
ln -s fd/2 /dev/stderr
if [ -e /run/forerun/bin/modprobe ]; then
    echo /run/forerun/bin/modprobe >/proc/sys/kernel/modprobe
    /run/forerun/bin/modprobe -a null_blk loop
fi
mount -t cgroup2 cgroup2 /sys/fs/cgroup
echo +memory +io >/sys/fs/cgroup/cgroup.subtree_control
mount -t configfs configfs /sys/kernel/config
mount -t tracefs tracefs /sys/kernel/tracing
mount -t debugfs debugfs /sys/kernel/debug
mount -t bpf bpf /sys/fs/bpf
ip link set lo up
make_disks

# Sets $port to the device of the virtio port with the given name, once the host has announced it.
find_port() {
    while :; do
        for port in /sys/class/virtio-ports/*; do
            if read -r name 2>/dev/null <"$port/name" && [ "$name" = "$1" ]; then
                port=/dev/${port##*/}
                return
            fi
        done
        usleep 1000
    done
}

# A port can be opened only once, so the command gets pipes, on which /dev/stdout and the like work.
mkfifo -m 666 /run/forerun/stdin /run/forerun/stdout /run/forerun/stderr
echo -1000 >/proc/self/oom_score_adj
find_port stdout
cat /run/forerun/stdout >"$port" &
stdout_relay=$!
find_port stderr
cat /run/forerun/stderr >"$port" &
stderr_relay=$!
if [ -z "$terminal" ]; then
    find_port stdin
    # The host sends nothing before this greeting, since it would be lost on a port that is not open yet.
    (exec <>"$port" >/run/forerun/stdin && echo >&0 && exec cat) &
fi
echo 0 >/proc/self/oom_score_adj
find_port status
cd "$folder"
echo "init: running the command" # console.rs looks for this

set +e
(
    exec >/run/forerun/stdout 2>/run/forerun/stderr
    if [ -n "$terminal" ]; then
        exec <>/dev/hvc0 >&0 2>&0
        # shellcheck disable=SC2086 # "rows R cols C"
        stty $terminal
    else
        exec </run/forerun/stdin
    fi
    # ulimit: what a login on Debian has. The host's shell starts the command, as busybox prefers its own applets.
    ulimit -Hn 1048576
    export_environment
    exec /run/forerun/applets/setsid ${terminal:+-c} /bin/sh -c 'exec "$@"' vm "$@"
)
status=$?

# Goes by threads, since a process whose first thread has ended looks like a kernel thread: it has no `exe`.
kill_leftovers() {
    for thread in /proc/[0-9]*/task/*; do
        case ${thread##*/} in
        1 | "$stdout_relay" | "$stderr_relay") ;;
        *) [ ! -e "$thread/exe" ] || kill -KILL "${thread##*/}" 2>/dev/null ;;
        esac
    done
}

# What the command left running would hold the pipes open. One pass misses what is forked during it.
kill_leftovers
while [ -e "/proc/$stdout_relay/exe" ] || [ -e "/proc/$stderr_relay/exe" ]; do
    usleep 10000
    kill_leftovers
done
[ -z "$share" ] || sync -f "$share"
echo "$status $(cat /proc/sys/kernel/tainted)" >"$port"
# The runner ends the guest. An orderly shutdown would wait for whatever state a test left its disks in.
exec sleep 100000d
