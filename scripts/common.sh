# shellcheck shell=bash
# Folders, messages, and installing programs, for every script.

absolute() {
    if [[ $1 == /* ]]; then echo "$1"; else echo "$PWD/$1"; fi
}

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cache=$(absolute "${LLAMA_CPP_DEV_CACHE:-$HOME/.cache/llama-cpp-plugin}")
target=$(absolute "${CARGO_TARGET_DIR:-$root/target}")
python=$cache/venv/bin/python

export LLAMA_CPP_DEV_CACHE=$cache CARGO_TARGET_DIR=$target
export PIP_DISABLE_PIP_VERSION_CHECK=1

step() {
    printf '\n==> %s\n' "$*" >&2
}

fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    else
        command -v sudo >/dev/null || fail "run this as root first: $*"
        sudo "$@"
    fi
}

# install_packages NAME...: installs the Debian packages that are missing.
install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "This system has no apt. Make sure that it has its own form of: $*" >&2
        return
    fi
    local package missing=()
    for package; do
        if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then
            missing+=("$package")
        fi
    done
    ((${#missing[@]})) || return 0

    step "Installing ${missing[*]}"
    ((EUID == 0)) || command -v sudo >/dev/null || fail "run this as root first: apt-get install ${missing[*]}"
    as_root apt-get update -q
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qy --no-install-recommends "${missing[@]}"
}

# make_venv FOLDER REQUIREMENTS [PIP_OPTION...]
make_venv() {
    local venv=$1 requirements=$2 stamp
    stamp=$venv/installed-$(cat "$root"/scripts/requirements/*.txt | cksum | cut -d ' ' -f 1)
    stamp+=-$(basename "$requirements" .txt)
    [[ -e $stamp && -x $venv/bin/python ]] && return

    step "Installing the Python packages of ${requirements#"$root"/}"
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "Python 3.11 or later is needed, and this is $(python3 --version)"
    [[ -x $venv/bin/python && -x $venv/bin/pip ]] || python3 -m venv --clear "$venv"
    "$venv/bin/pip" install --quiet --requirement "$requirements" "${@:3}"
    touch "$stamp"
}

install_release_tools() {
    make_venv "$cache/venv" "$root/scripts/requirements/release.txt"
}

# conda_install FOLDER PACKAGE...: conda-forge's packages, with no conda tool.
conda_install() {
    local folder=$1
    shift
    [[ $(cat "$folder/packages.txt" 2>/dev/null) != "$*" ]] || return 0
    install_release_tools
    step "Installing $* from conda-forge"
    rm -rf "$folder"
    "$python" "$root/scripts/conda_install.py" "$cache/conda" "$folder" "$@"
    echo "$*" >"$folder/packages.txt"
}
