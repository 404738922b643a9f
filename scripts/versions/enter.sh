# Runs inside the lab before the tests: puts the release in place, and fails unless it is the one in use.
set -e

fail() {
  echo "$1" >&2
  exit 1
}

[ -n "$RDMA_LAB_ADDRESS" ] || fail "This replaces system libraries, so it runs only in the lab, where writes are lost"

if [ -n "$VERSIONS_LINUX" ]; then
  uname -r | grep -q "^$VERSIONS_LINUX\." || fail "The lab runs Linux $(uname -r), not $VERSIONS_LINUX"
fi

if [ -n "$VERSIONS_RDMA_CORE" ]; then
  cp -a --remove-destination "$VERSIONS_FILES/." /
  for library in libibverbs librdmacm; do
    file=$(readlink -f "$(ldd /usr/bin/rping | awk -v name=$library.so.1 '$1 == name { print $3 }')")
    case $file in
      *."$VERSIONS_RDMA_CORE".*) ;;
      *) fail "The lab loads $file, which is not from rdma-core $VERSIONS_RDMA_CORE" ;;
    esac
  done
fi
