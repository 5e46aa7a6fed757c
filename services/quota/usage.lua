-- Reads a key of quota.lua without counting, or resets it.
-- KEYS: the count "END USED" of a fixed window, the marks of a rolling one.
local span = tonumber(ARGV[2])
local rolling = ARGV[3] == '1'
local reset = ARGV[4] == '1'

if reset then
  redis.call('DEL', KEYS[1], KEYS[2])
  return {now}
end
if rolling then
  local allow = tonumber(ARGV[5])
  local used, total = window_used(KEYS[2], span)
  return {now, used, window_open(KEYS[2], span, used, total, math.max(0, math.min(used, allow) - 1)) - now}
end
local ends, used = string.match(redis.call('GET', KEYS[1]) or '', '(%d+) (%d+)')
if not ends or tonumber(ends) <= now then
  return {now, 0, 0}
end
return {now, tonumber(used), tonumber(ends) - now}
