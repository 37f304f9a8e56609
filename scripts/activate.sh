# Set-up copies this to .venv/bin/activate, which a conda environment lacks. Source it from bash or zsh.
_inverse_fem_old_path=${_inverse_fem_old_path:-$PATH}
PATH=$(CDPATH='' cd "$(dirname "${BASH_SOURCE:-$0}")" >/dev/null && pwd):$_inverse_fem_old_path

deactivate() {
    PATH=$_inverse_fem_old_path
    unset _inverse_fem_old_path
    unset -f deactivate
}
