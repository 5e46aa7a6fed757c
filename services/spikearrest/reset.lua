-- Resets a key of spike.lua, or only returns the time of its last reset, or 0.
-- KEYS: the smoothing bucket, the window of a second, the window of a minute, that time.
local reset = ARGV[2] == '1'
local slowest = tonumber(ARGV[3]) -- the longest interval that could apply

if reset then
  -- The time is kept for as long as a node's copy of the key can refuse a request.
  local debt = tonumber(string.match(redis.call('GET', KEYS[1]) or '', '%d+ %S+ (%d+)')) or 0
  local _, kept = string.match(redis.call('GET', KEYS[4]) or '', '(%d+) (%d+)')
  local keep = math.max(now + math.min(debt * slowest, 2 ^ 50) + 61000000, tonumber(kept) or 0)
  local life = string.format('%.0f', math.ceil((keep - now) / 1000))
  redis.call('DEL', KEYS[1], KEYS[2], KEYS[3])
  redis.call('SET', KEYS[4], string.format('%.0f %.0f', now, keep), 'PX', life)
end
return {now, tonumber(string.match(redis.call('GET', KEYS[4]) or '', '%d+')) or 0}
