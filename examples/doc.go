// Package examples holds small complete programs and specs, and the test that
// runs them. README.md in this folder says how to run each.
package examples
