-- Reads a key of spike.lua without counting. It returns what spike.lua does.
-- KEYS: the smoothing bucket, the window of a second, the window of a minute.
local allow = tonumber(ARGV[2])
local unit = tonumber(ARGV[3])
local sliding = ARGV[4] == '1'

if sliding then
  local window = KEYS[unit == 1000000 and 2 or 3]
  local used, total = window_used(window, unit)
  local more = window_open(window, unit, used, total, math.max(0, math.min(used, allow) - 1)) - now
  return {now, 0, 0, 0, 0, used, more}
end
local base, debt = string.match(redis.call('GET', KEYS[1]) or '', '(%d+) %S+ (%d+)')
return {now, 0, 0, (tonumber(base) or now) - now, tonumber(debt) or 0, 0, 0}
