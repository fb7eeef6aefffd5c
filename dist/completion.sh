# Bash completion for deja and dejad. Every word comes from the programs' own help.
# shellcheck shell=bash

_deja_commands() {
	"$@" --help 2>/dev/null | sed -nE '/^Commands:/,/^$/s/^  ([a-z][a-z-]*) .*/\1/p
		s/^(Usage:| +) deja [a-z-]+ ([a-z][a-z-]*).*/\2/p'
}

_deja_settings() {
	dejad --help-config 2>/dev/null |
		awk '/^\[/ { kind = $1; gsub(/[][]/, "", kind); next } { print kind "." $1 "=" }'
}

_deja() {
	local program=$1 word=$2 previous=$3 at=1 words=
	local command=("${program/#\~/$HOME}")

	# Only words that the help lists are passed on, so nothing but help is ever run.
	while words=$(_deja_commands "${command[@]}") && ((at < COMP_CWORD && at < 3)) &&
		grep -qxF -- "${COMP_WORDS[at]}" <<<"$words"; do
		command+=("${COMP_WORDS[at++]}")
	done
	if [[ $previous == --set ]]; then
		words=$(_deja_settings)
		compopt -o nospace 2>/dev/null
	elif [[ $word == -* ]]; then
		words=$("${command[@]}" --help 2>/dev/null | grep -oE -- '--[a-z][a-z0-9-]*' | sort -u)
	elif ((at < COMP_CWORD || at > 2)); then
		words=
	fi
	mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
}

complete -o default -F _deja deja dejad
