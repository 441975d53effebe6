# shellcheck shell=bash
# Messages, and installing programs, for every script.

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

conda_tool() {
    command -v micromamba || command -v mamba || command -v conda
}

# conda_install FOLDER PACKAGE...
conda_install() {
    local folder=$1 tool
    shift
    [[ $(cat "$folder/packages.txt" 2>/dev/null) != "$*" ]] || return 0
    tool=$(conda_tool) || fail "installing $* from conda-forge needs micromamba, mamba or conda"
    step "Installing $* from conda-forge"
    rm -rf "$folder"
    "$tool" create --yes --quiet --prefix "$folder" --override-channels --channel conda-forge "$@"
    echo "$*" >"$folder/packages.txt"
}
