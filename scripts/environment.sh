# Sourced by the other scripts. `prepare EXTRA [REQUIREMENT...]` leaves `$bin` on a virtual environment that holds them.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${LOSLAP_VENV:-$root/.venv}

find_programs() {
    if [ -d "$venv/Scripts" ]; then bin=$venv/Scripts; else bin=$venv/bin; fi  # The first is Windows.
}

# The install is a tree of links in build/, one for each file, which editors and mypy can follow. So it is made again
# when a file comes or goes. Windows may only get hard links, which git breaks, so there the contents count too.
describe_sources() {
    local show=(-print)
    [ "$bin" = "$venv/bin" ] || show=(-exec cksum {} +)
    echo "$venv"
    (cd "$root" && find api base engine planner plans -type f \( -name '*.py' -o -name '*.json' \) "${show[@]}" | LC_ALL=C sort)
}

prepare() {
    local stamp=$venv/installed-$1 linked=$root/build/linked-sources
    find_programs
    cmp -s "$root/pyproject.toml" "$stamp" && describe_sources | cmp -s - "$linked" && return
    echo "Installing loslap[$1] in $venv. Later runs skip this." >&2
    if [ ! -x "$bin/pip" ] && [ ! -x "$bin/pip.exe" ]; then
        "${PYTHON:-$(python3 -c '' 2>/dev/null && echo python3 || echo python)}" -m venv "$venv"
        find_programs
    fi
    rm -f "$linked"
    "$bin/python" -m pip install --quiet --disable-pip-version-check \
        --config-settings editable_mode=strict --editable "$root[$1]" "${@:2}" >&2
    describe_sources >"$linked"
    cp "$root/pyproject.toml" "$stamp"
}
