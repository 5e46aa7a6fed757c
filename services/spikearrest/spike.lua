-- One decision of a spike arrest: bucket.go, on Redis's clock.
-- KEYS: those in use of the smoothing bucket, the window of a second and that of a minute.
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

local keys_taken = 0
local function next_key(in_use)
  if not in_use then return nil end
  keys_taken = keys_taken + 1
  return KEYS[keys_taken]
end
local bucket = next_key(slowest > 0)
local windows = {}
windows[1] = next_key(ARGV[8] == '1')
windows[2] = next_key(ARGV[9] == '1')

local interval = unit / allow
local window = windows[unit == 1000000 and 1 or 2]

-- No node reserves a slot further ahead than this (lookAhead and maxHeadStart, in
-- redis_queue.go). A later time was stored before Redis's clock stepped back.
local max_ahead = 250000

local function store_bucket(base, debt)
  local life = math.min(math.ceil(math.max(0, base + math.min(debt, slowest_max_debt) * slowest) / 1000) + 1, 2 ^ 42)
  local stored = string.format('%.0f %.9f %.0f', now + math.floor(base), base % 1, debt)
  redis.call('SET', bucket, stored, 'PX', string.format('%.0f', life))
end

-- rewind_window moves the marks back after a step of the clock, so that the last is now.
local function rewind_window(key, span)
  local step = (mark(key, -1) or now) - now
  if step <= max_ahead then return end
  for i = 0, redis.call('LLEN', key) - 1 do
    local at, own, sum = mark(key, i)
    redis.call('LSET', key, i, mark_text(at - step, own, sum))
  end
  expire_at(key, now + span)
end

if ARGV[8] == '1' then rewind_window(windows[1], 1000000) end
if ARGV[9] == '1' then rewind_window(windows[2], 60000000) end

-- The bucket is as good as new debt intervals after base. The fraction of a
-- microsecond is stored apart, since a double has no room for it.
local base, debt = 0, 0 -- base is relative to now
if slowest > 0 then
  local whole, fraction, stored = string.match(redis.call('GET', bucket) or '', '(%d+) (%S+) (%d+)')
  if whole then
    base = whole - now + fraction
    debt = math.min(tonumber(stored), max_debt)
    if base > max_ahead then
      base = 0
      store_bucket(base, tonumber(stored))
    end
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
    store_bucket(base, debt)
  end
  for i, span in ipairs({1000000, 60000000}) do
    if ARGV[7 + i] == '1' then
      if not sliding or span ~= unit then
        window_used(windows[i], span)
      end
      window_add(windows[i], span, now + math.ceil(wait), weight)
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
