-- One decision of a spike arrest: bucket.go, on Redis's clock.
-- KEYS: the smoothing bucket, the window of a second, the window of a minute.
local allow = tonumber(ARGV[2])
local unit = tonumber(ARGV[3])
local weight = tonumber(ARGV[4])
local sliding = ARGV[5] == '1'
local burst = tonumber(ARGV[6])
local slowest = tonumber(ARGV[7]) -- the longest interval that could apply; 0 if nothing smooths
-- ARGV[8] and ARGV[9] say whether the windows of a second and of a minute are in use.
local horizon = tonumber(ARGV[10]) -- a slot this far ahead may be reserved
local max_debt = tonumber(ARGV[11]) -- at this request's rate
local slowest_max_debt = tonumber(ARGV[12]) -- at the slowest rate

local interval = unit / allow
local window = KEYS[unit == 1000000 and 2 or 3]

-- The bucket is as good as new debt intervals after base. The fraction of a
-- microsecond is stored apart, since a double has no room for it.
local base, debt = 0, 0 -- base is relative to now
if slowest > 0 then
  local whole, fraction, stored = string.match(redis.call('GET', KEYS[1]) or '', '(%d+) (%S+) (%d+)')
  if whole then
    base = whole - now + fraction
    debt = math.min(tonumber(stored), max_debt)
  end
end

local wait, used, total = 0, 0, 0
if sliding then
  used, total = window_used(window, unit)
  wait = window_open(window, unit, used, total, math.max(0, allow - weight)) - now
elseif debt >= burst then
  wait = math.max(0, base + (debt - burst + 1) * interval)
end

local passed = wait <= horizon
if passed then
  if slowest > 0 then
    -- The small addend keeps rounding from hiding the interval that ends at the slot.
    local owed = math.max(0, debt - math.max(0, math.floor((wait - base) / interval + 1e-6)))
    if owed == 0 or owed >= burst then
      base = wait
      owed = math.min(owed, burst - 1)
    else
      base = base + (debt - owed) * interval
    end
    debt = owed + weight
    local life = math.min(math.ceil(math.max(0, base + math.min(debt, slowest_max_debt) * slowest) / 1000) + 1, 2 ^ 42)
    local stored = string.format('%.0f %.9f %.0f', now + math.floor(base), base % 1, debt)
    redis.call('SET', KEYS[1], stored, 'PX', string.format('%.0f', life))
  end
  for i, span in ipairs({1000000, 60000000}) do
    if ARGV[7 + i] == '1' then
      if not sliding or span ~= unit then
        window_used(KEYS[1 + i], span)
      end
      window_add(KEYS[1 + i], span, now + math.ceil(wait), weight)
    end
  end
  used = used + weight
  total = total + weight
end

local more = 0 -- until the window has more room
if sliding and used > 0 then
  more = window_open(window, unit, used, total, math.min(used, allow) - 1) - now
end
return {now, passed and 1 or 0, math.ceil(wait), math.floor(base), debt, used, more}
