//go:build !unix

package keyfile

import (
	"io/fs"
	"os"
)

// copyOwner does nothing here: a new file takes its folder's access rules.
func copyOwner(*os.File, fs.FileInfo) error { return nil }
