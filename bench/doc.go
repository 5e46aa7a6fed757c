// Package bench compares Sluice's limiters with other libraries, and runs h2spec
// against its HTTP/2 servers. It is a module of its own, so that Sluice does not
// depend on them.
package bench
