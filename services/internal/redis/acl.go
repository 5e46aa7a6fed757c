package redis

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/valkey-io/valkey-go"
)

var errACL = errors.New("the Redis user's ACL lacks")

// deniedCommands tries each command that scripts use, and lists those that the ACL denies.
var deniedCommands = valkey.NewLuaScriptNoSha(`
local key = KEYS[1]
local denied = {}
for _, command in ipairs({
  {'TIME'}, {'SET', key, 1, 'PX', 1000}, {'GET', key}, {'PEXPIRE', key, 1000}, {'LINDEX', key, 0}, {'LLEN', key},
  {'LPOP', key}, {'LREM', key, 0, 0}, {'LSET', key, 0, 0}, {'RPUSH', key, 0}, {'DEL', key},
}) do
  local reply = redis.pcall(unpack(command))
  local failure = type(reply) == 'table' and reply.err or ''
  if failure:find("can't run this command") or failure:find('no permissions to run') then
    table.insert(denied, command[1])
  end
end
return denied`)

// explainACL adds to an error the commands whose denial caused it. Before 7.2, Redis
// does not say which command of a script it has denied.
func (c *connection) explainACL(ctx context.Context, err error, key string) error {
	reply, ok := errors.AsType[*valkey.ValkeyError](err)
	if !ok {
		return err
	}
	if _, moved := reply.IsMoved(); moved && c.Mode() != valkey.ClientModeCluster {
		return fmt.Errorf("%w CLUSTER SLOTS, or a proxy refuses it: %w", errACL, err)
	}
	text := reply.Error()
	if strings.HasPrefix(text, "NOPERM") && !strings.Contains(text, "user_script") {
		return fmt.Errorf("%w a permission: %w", errACL, err)
	}
	if !strings.Contains(text, "can't run this command") && !strings.Contains(text, "no permissions to run") {
		return err
	}
	denied, _ := deniedCommands.Exec(ctx, c.Client, []string{probeKey(key)}, nil).AsStrSlice()
	if len(denied) == 0 {
		return err
	}
	return fmt.Errorf("%w %s; allow that with ACL SETUSER: %w", errACL, strings.Join(denied, ", "), err)
}
