"""A synthetic data set for a real Redis, made and checked by scripts inside it so that no bulk data crosses the lab."""

import shlex
from collections.abc import Callable

KEYS = 40_000
HOT_KEYS = 500
VALUE_BYTES = 3_000
COLD_BYTES = (KEYS - HOT_KEYS) * VALUE_BYTES
SERVER = "redis-server --save '' --appendonly no"
_BATCH = 5_000

# A value is a third noise and two thirds text, and differs from every other.
_VALUE = f"""
local digests = {{}}
for i = 1, 500 do digests[i] = redis.sha1hex(i) end
local noise, text = table.concat(digests), string.rep('"status":"shipped","carrier":"post",', 100)
local function value(key)
  local from = key * 37 % (#noise - 1000) + 1
  return string.sub('{{"order":' .. key .. ',"token":"' .. string.sub(noise, from, from + 999) .. '",' .. text, 1,
                    {VALUE_BYTES})
end
local count = 0
"""
_EACH = "for key = tonumber(ARGV[1]), tonumber(ARGV[2]) do if {} then count = count + 1 end end return count"
_FILL = _VALUE + _EACH.format("redis.call('SET', 'order:' .. key, value(key))")
_CHECK = _VALUE + _EACH.format("redis.call('GET', 'order:' .. key) == value(key)")
_READ_HOT = f"for key = 1, {HOT_KEYS} do redis.call('GET', 'order:' .. key) end"
_WAIT = 'until [ "$(redis-cli ping 2>&1)" = PONG ]; do sleep 1; done'

CLIENT = f"{_WAIT}; exec redis-cli -r -1 -i 2 eval {shlex.quote(_READ_HOT)} 0 >/dev/null"


def fill(shell: Callable[[str], str]) -> None:
    if (stored := _over_all_keys(shell, _FILL)) != KEYS:
        raise RuntimeError(f"Redis stored {stored} of {KEYS} keys")


def count_intact(shell: Callable[[str], str]) -> int:
    return _over_all_keys(shell, _CHECK)


def _over_all_keys(shell: Callable[[str], str], script: str) -> int:
    calls = (f'redis-cli eval "$script" 0 {first} {first + _BATCH - 1}' for first in range(1, KEYS, _BATCH))
    return sum(map(int, shell(f"script={shlex.quote(script)}; {_WAIT}; {'; '.join(calls)}").split()))
