package keyfile

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gofrs/flock"

	"github.com/sluice-gateway/sluice/internal/source/text"
)

const (
	lockTimeout = time.Minute
	lockRetry   = 10 * time.Millisecond
	maxLinks    = 40
)

// followLinks returns the file that path stands for, which need not exist yet.
func followLinks(path string) string {
	for range maxLinks {
		dir, name := filepath.Split(path)
		if resolved, err := filepath.EvalSymlinks(dir); err == nil {
			dir = resolved
		}
		path = filepath.Join(dir, name)
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if !filepath.IsAbs(target) {
			target = dir + string(filepath.Separator) + target // Join would remove a .. that follows a link
		}
		path = target
	}
	return path
}

// lock keeps other edits out. It locks the folder, since an edit replaces the file.
func lock(ctx context.Context, path string) (unlock func(), err error) {
	dir := filepath.Dir(path)
	held := flock.New(dir, flock.SetFlag(os.O_RDONLY))
	if runtime.GOOS == "windows" { // it cannot lock a folder
		held = flock.New(path + ".lock")
	}
	ctx, cancel := context.WithTimeout(ctx, lockTimeout)
	defer cancel()
	_, err = held.TryLockContext(ctx, lockRetry)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("another process has held the lock on %s for %v; try again when it has finished", held.Path(), lockTimeout)
	}
	if err != nil {
		return nil, folderError(dir, err)
	}
	return func() { _ = held.Unlock() }, nil // the lock ends with the process at the latest
}

func folderError(dir string, err error) error {
	return fmt.Errorf("%w; check that the folder %s exists and that you may write to it", text.Cause(err), dir)
}

// replace swaps in the new content at once, so that a reader or a crash meets the old file or the new.
func replace(path string, data []byte) error {
	old, err := os.Stat(path)
	mode := fs.FileMode(0o600) // until it has the old file's
	if errors.Is(err, fs.ErrNotExist) {
		mode = 0o644
	} else if err != nil {
		return text.Cause(err)
	}
	dir := filepath.Dir(path)
	temporary, err := os.OpenFile(filepath.Join(dir, ".sluice-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return folderError(dir, err)
	}
	err = errors.Join(fill(temporary, data, old), temporary.Close())
	if err == nil {
		err = os.Rename(temporary.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(temporary.Name()))
	}
	if folder, err := os.Open(dir); err == nil {
		_ = folder.Sync() // not every system can sync a folder
		folder.Close()
	}
	return nil
}

// fill writes a file, with the owner and mode of old unless that is nil.
func fill(file *os.File, data []byte, old fs.FileInfo) error {
	if old != nil {
		const readableByAll = 0o444
		err := copyOwner(file, old)
		if err != nil && old.Mode()&readableByAll != readableByAll {
			return fmt.Errorf("its owner cannot be kept, and might lose access: %w; run the command as the owner", text.Cause(err))
		}
		if err := file.Chmod(old.Mode()); err != nil {
			return err
		}
	}
	if _, err := file.Write(data); err != nil {
		return err
	}
	return file.Sync()
}
