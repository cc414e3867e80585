# Sourced by .ci/run. Starts a throwaway PostgreSQL server on loopback and names it in NNCLAY_TEST_POSTGRES.
start_postgres() {
  pg_bin="$(ls -d /usr/lib/postgresql/*/bin | sort -V | tail -n 1)"
  pg_home="$(mktemp -d)"
  as_owner=()
  local password port
  password="$(python3 -c 'import secrets; print(secrets.token_hex(12))')"
  port="$(python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')"
  echo "$password" > "$pg_home/password"
  if [ "$(id -u)" = 0 ]; then  # the server refuses to run as root
    chown -R postgres "$pg_home"
    as_owner=(runuser -u postgres --)
  fi
  (
    cd "$pg_home"
    "${as_owner[@]}" "$pg_bin/initdb" -D data -U nnclay -A scram-sha-256 --pwfile password > /dev/null
    "${as_owner[@]}" "$pg_bin/pg_ctl" -D data -l log -w -o "-h 127.0.0.1 -p $port -k $pg_home" start > /dev/null
  )
  export NNCLAY_TEST_POSTGRES="postgresql://nnclay:$password@127.0.0.1:$port/postgres"
}

stop_postgres() {
  (cd "$pg_home" && "${as_owner[@]}" "$pg_bin/pg_ctl" -D data -m immediate stop > /dev/null)
  rm -rf "$pg_home"
}
