#!/usr/bin/env bash
# Build the virtual environment VENV, with subdiffx, DOLFINx and the mpirun that fits it.
# Usage: [DOLFINX=auto|wheel|system] [VENV=dir] [PYTHON=path] scripts/setup.sh [dev|docs|bench]
set -euo pipefail

UV=uv==0.13.15
SYSTEM_PACKAGES=(
    gcc libc6-dev openmpi-bin
    python3-{dev,venv,dolfinx,gmsh,h5py,matplotlib,netcdf4,pandas,psutil,scipy}
)
# A wheel of any of these would hide the version that Debian's DOLFINx was built against.
FROM_SYSTEM=(cftime dolfinx-solver-real gmsh h5py matplotlib netcdf4 numpy pandas psutil scipy)
# What the Gmsh wheel loads, and the Debian package of each.
GMSH_LIBRARIES=(
    libGL.so.1:libgl1 libGLU.so.1:libglu1-mesa libgomp.so.1:libgomp1 libXcursor.so.1:libxcursor1
    libXft.so.2:libxft2 libXinerama.so.1:libxinerama1 libXrender.so.1:libxrender1
)
# All that the wheel needs on a bare machine, so that one command installs it.
WHEEL_PACKAGES=(gcc libc6-dev python3-{dev,venv} "${GMSH_LIBRARIES[@]#*:}")

say() { echo "setup: $*" >&2; }
fail() { say "$@" && exit 1; }
have() { command -v "$1" >/dev/null; }

# Install those of these Debian packages that are missing, or print the command that does.
install_packages() {
    local package missing=() sudo=()
    for package; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    have apt-get || fail "install your system's equivalent of these Debian packages: ${missing[*]}"
    if ((EUID != 0)); then
        sudo=(sudo -n)
        sudo -n true 2>/dev/null || fail "system packages are missing. Run this, then try again:
    sudo apt-get update && sudo apt-get install --no-install-recommends ${missing[*]}"
    fi
    say "installing ${missing[*]}"
    local apt=("${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600)
    "${apt[@]}" update >&2 || say "could not refresh every package list; going on"
    "${apt[@]}" install --no-install-recommends "${missing[@]}" >/dev/null
}

wheel_fits_machine() {
    local glibc
    [[ $(uname -sm) == "Linux x86_64" ]] && glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null) &&
        ((${glibc#glibc 2.} >= 34))
}

# Set `python` to the first of these interpreters that the wheel supports.
pick_python() {
    local candidate
    for candidate; do
        python=$("$candidate" -c '
import sys
if (3, 12) <= sys.version_info < (3, 15) and sys.implementation.name == "cpython":
    print("" if "t" in sys.abiflags else sys._base_executable)' 2>/dev/null) || continue
        [[ -z $python ]] || return 0
    done
    return 1
}

find_python() {
    if [[ -n ${PYTHON:-} ]]; then
        pick_python "$PYTHON" || fail "PYTHON=$PYTHON is not CPython 3.12, 3.13 or 3.14"
        return
    fi
    have python3 || install_packages "${WHEEL_PACKAGES[@]}" || exit
    pick_python python3.{13,12,14} python3 \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.{13,12,14}*/bin/python3 && return
    say "no Python 3.12 to 3.14 found; asking uv for one"
    local uv=uv
    if ! have uv; then
        python3 -c 'import ensurepip' 2>/dev/null || install_packages "${WHEEL_PACKAGES[@]}" || exit
        python3 -m venv "$scratch/uv" && "$scratch/uv/bin/pip" install -qq "$UV" || return
        uv=$scratch/uv/bin/uv
    fi
    "$uv" python install --quiet --no-bin 3.13 && pick_python "$("$uv" python find --system 3.13)"
}

# Settle `route` and `python`.
choose_route() {
    if [[ $route != system ]] && wheel_fits_machine && find_python; then
        route=wheel
        return
    fi
    [[ $route != wheel ]] || fail "the DOLFINx wheel needs Linux x86-64, glibc 2.34 and Python 3.12
    to 3.14. Name such a Python with PYTHON=path, or use DOLFINX=system."
    [[ $route == system ]] || say "the DOLFINx wheel cannot be had here; using the distribution's"
    have apt-get || fail "DOLFINX=system needs Debian's packages. See docs/installation.md for conda."
    route=system python=/usr/bin/python3
}

# Forms are compiled at run time, hence the compiler and the Python headers.
install_wheel_prerequisites() {
    local entry name missing=()
    name=$("$python" -c 'import sysconfig; print("python" + sysconfig.get_python_version())')
    "$python" -c 'import ensurepip' 2>/dev/null || missing+=("$name-venv")
    [[ -e $("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h ]] ||
        missing+=("$name-dev")
    "${CC:-cc}" -E - <<<'#include <stdio.h>' &>/dev/null || missing+=(gcc libc6-dev)
    for entry in "${GMSH_LIBRARIES[@]}"; do
        "$python" -c "import ctypes; ctypes.CDLL('${entry%:*}')" 2>/dev/null || missing+=("${entry#*:}")
    done
    install_packages "${missing[@]}"
}

# Only a folder that this script made is ever deleted.
claim_folder() {
    [[ ! -d $state && -n $(ls -A "$venv" 2>/dev/null) ]] || return 0
    [[ $venv == "$root/.venv" ]] || fail "$venv was not made by this script. Choose another VENV."
    say "moving the .venv that was here to .venv.old-$$"
    mv "$venv" "$venv.old-$$"
}

create_venv() {
    local options=()
    choose_route
    if [[ $route == system ]]; then
        install_packages "${SYSTEM_PACKAGES[@]}"
        options=(--system-site-packages)
    else
        install_wheel_prerequisites
    fi
    say "building $venv from $python, with DOLFINX=$route"
    mkdir -p "$state"
    rm -f "$state"/*
    find "$venv/" -mindepth 1 -maxdepth 1 ! -name .setup -exec rm -rf {} +
    "$python" -m venv "${options[@]}" "$venv"
    [[ $route == wheel ]] || install -m 755 scripts/mpirun-openmpi.sh "$venv/bin/mpirun"
}

install_python_packages() {
    local options=() index
    "$venv/bin/python" -m pip install -qq --disable-pip-version-check "$UV"
    # uv reads none of pip's settings, and a mirror is usually set there.
    index=${PIP_INDEX_URL:-$("$venv/bin/python" -m pip config get global.index-url 2>/dev/null || true)}
    [[ -z $index ]] || export UV_INDEX_URL=${UV_INDEX_URL:-$index}
    if [[ $route == system ]]; then
        # An environment that is only being brought up to date may lack one, or hold its wheel.
        install_packages "${SYSTEM_PACKAGES[@]}"
        "$venv/bin/uv" pip uninstall -qq --python "$venv/bin/python" "${FROM_SYSTEM[@]}"
        printf '%s\n' "${FROM_SYSTEM[@]}" >"$scratch/excludes.txt"
        options=(--excludes "$scratch/excludes.txt")
    fi
    "$venv/bin/uv" pip install --quiet --system-certs --python "$venv/bin/python" --compile-bytecode \
        --constraints requirements.lock "${options[@]}" --editable ".[$extra]"
    "$venv/bin/python" -m compileall -q app
    # This also builds Matplotlib's font cache, which would otherwise slow the first run.
    "$venv/bin/python" -c 'from mpi4py import MPI; import dolfinx, gmsh, h5py, meshio, netCDF4
import matplotlib.font_manager' ||
        fail "the packages are installed but do not load. See docs/installation.md."
}

cd "$(dirname "$0")/.."
root=$(pwd -P) extra=${1:-dev} route=${DOLFINX:-auto} venv=${VENV:-.venv}
venv=${venv/#\~\//${HOME:-}/}
[[ $venv == /* ]] || venv=$root/$venv
state=$venv/.setup
[[ $route =~ ^(auto|wheel|system)$ ]] || fail "DOLFINX=$route: choose auto, wheel or system"
[[ $route != auto || ! -s $state/route ]] || route=$(<"$state/route")

# `place` is written last, so a half-made environment lacks it, and a moved one has another.
place="$root $venv"
inputs=$(cat pyproject.toml requirements.lock scripts/setup.sh | cksum)
holds() { [[ -e $state/$1 && $(<"$state/$1") == "$2" ]]; }
whole() {
    holds place "$place" && holds route "$route" &&
        [[ -x $venv/bin/python && -x $venv/bin/mpirun && -x $venv/bin/subdiffx ]]
}
if whole && holds "$extra" "$inputs"; then exit 0; fi

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
claim_folder
whole || create_venv
echo "$route" >"$state/route"
install_python_packages
echo "$inputs" >"$state/$extra"
echo "$place" >"$state/place"
say "ready. Activate it with: source ${venv#"$root"/}/bin/activate"
