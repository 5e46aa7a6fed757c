package redis

import "fmt"

// Explain names the store in an error that is shown to a person. It returns nil for nil.
func (c *Client) Explain(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the Redis store at %s has failed: %w", c.Address(), err)
}
