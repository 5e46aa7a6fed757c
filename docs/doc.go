// Package docs is the manual. Its test checks the snippets and the links in it.
package docs
