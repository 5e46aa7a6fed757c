// Package bench compares Sluice's limiters with other libraries. It is a module
// of its own, so that Sluice does not depend on them.
package bench
