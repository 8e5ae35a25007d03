# Stands in for systemctl: runs the unit's ExecStart as a plain process, and never restarts it.
# A deploy calls it a dozen times, so only starting, which needs Python, costs an interpreter.
root=$AIRTRUTH_SYSTEM_ROOT

is_running() {
    { read -r pid < "$root/pid" && read -r stat < "/proc/$pid/stat"; } 2> /dev/null || return 1
    case ${stat##*) } in Z*) return 1 ;; esac
}

stop() {
    is_running && kill "$pid"
    while is_running; do sleep 0.05; done
    rm -f "$root/pid"
}

start() {
    python3 -IS -c '
import os, shlex, sys
line = next(x for x in sys.stdin.read().splitlines() if x.startswith("ExecStart="))
words = shlex.split(line.partition("=")[2].replace("%%", "%").replace("$$", "$"))
os.chdir("/")
to_journal = [(os.POSIX_SPAWN_DUP2, 2, 1)]
print(os.posix_spawn(words[0], words, os.environ, setsid=True, file_actions=to_journal))
' < "$root/loaded" > "$root/pid" 2> "$root/journal" || exit
    # However slow the machine, the watch that follows sees a service that is up or gone.
    while is_running && ! grep -q serving "$root/journal"; do sleep 0.1; done
}

case $1 in
show)
    if is_running; then state=active; else state=inactive pid=0; fi
    if [ -e "$root/enabled" ]; then enabled=enabled; else enabled=; fi
    printf 'ActiveState=%s\nMainPID=%s\nUnitFileState=%s\n' $state "$pid" "$enabled"
    ;;
daemon-reload) cat "$root/etc/systemd/system/airtruth.service" > "$root/loaded" 2> /dev/null || : ;;
enable) : > "$root/enabled" ;;
disable) rm -f "$root/enabled" ;;
stop) stop ;;
restart) stop && start ;;
*) echo "Unknown command verb $1" >&2 && exit 1 ;;
esac
