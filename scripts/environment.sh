# Sourced by the other scripts. `prepare EXTRA` leaves `$bin` on a virtual environment that holds that extra.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${LOSLAP_VENV:-$root/.venv}
bin=$venv/bin

prepare() {
    local stamp=$venv/installed-$1
    cmp -s "$root/pyproject.toml" "$stamp" && return
    echo "Installing loslap[$1] in $venv. This happens once." >&2
    [ -x "$bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
    "$bin/pip" install --quiet --disable-pip-version-check --editable "$root[$1]" >&2
    cp "$root/pyproject.toml" "$stamp"
}
