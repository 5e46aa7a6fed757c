package logs

import (
	"encoding/json"
	"log/slog"
)

// recordOverhead is about what a queued record takes besides its texts.
const recordOverhead = 512

// snapshot returns a record that is safe to write later, when the caller may have
// changed the values that it logged, and about how much memory that holds.
func snapshot(record slog.Record) (line slog.Record, bytes int) {
	line = slog.NewRecord(record.Time, record.Level, record.Message, record.PC)
	bytes = recordOverhead + len(record.Message)
	for attr := range record.Attrs {
		attr.Value = snapshotValue(attr.Value)
		line.AddAttrs(attr)
		bytes += len(attr.Value.String())
	}
	return line, bytes
}

func snapshotValue(value slog.Value) slog.Value {
	value = value.Resolve()
	switch value.Kind() {
	case slog.KindGroup:
		var members []slog.Attr
		for _, member := range value.Group() {
			members = append(members, slog.Attr{Key: member.Key, Value: snapshotValue(member.Value)})
		}
		return slog.GroupValue(members...)
	case slog.KindAny:
		if _, isError := value.Any().(error); isError || value.Any() == nil {
			return value // errors do not change, and a handler may look into them
		}
		encoded, err := json.Marshal(value.Any())
		if err != nil {
			return slog.StringValue(value.String())
		}
		return slog.AnyValue(rendered{text: value.String(), json: encoded})
	default:
		return value
	}
}

// rendered is a value such as a map, as a text log and a JSON log would show it.
type rendered struct {
	text string
	json []byte
}

func (r rendered) String() string { return r.text }

func (r rendered) MarshalJSON() ([]byte, error) { return r.json, nil }
