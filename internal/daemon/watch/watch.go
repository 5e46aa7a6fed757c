// Package watch says when any of a set of files has changed.
//
// It watches folders, not files, and compares contents, so it does not matter
// how a change is made: by a write, by an editor's rename, or by the swap of a
// link, as Kubernetes does with a ConfigMap.
package watch

import (
	"crypto/sha256"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/sluice-gateway/sluice/internal/source/text"
)

// settle is how long the files must be left alone, so that none is read half written.
const settle = 150 * time.Millisecond

// pollEvery catches what sends no event: a network file system, or a folder
// further up that is replaced.
const pollEvery = 5 * time.Second

// Watcher watches files. Its methods are for one goroutine.
type Watcher struct {
	// Events is signalled after events that may have changed a file.
	Events <-chan struct{}

	events  *fsnotify.Watcher
	seen    map[string][sha256.Size]byte
	folders map[string]os.FileInfo // what each name stood for when it was watched

	mu    sync.Mutex
	names map[string]bool // the files, under their own names and their links' targets
}

// New watches the files, as they are now.
func New(files []string) (*Watcher, error) {
	events, err := fsnotify.NewWatcher()
	if err != nil {
		return nil, err
	}
	stirred := make(chan struct{}, 1)
	w := &Watcher{Events: stirred, events: events}
	go w.run(stirred)
	if err := w.Watch(files); err != nil {
		w.Close()
		return nil, err
	}
	return w, nil
}

func (w *Watcher) run(stirred chan<- struct{}) {
	timer := time.AfterFunc(settle, func() {
		select {
		case stirred <- struct{}{}:
		default:
		}
	})
	defer timer.Stop()
	poll := time.NewTicker(pollEvery)
	defer poll.Stop()
	for due := (time.Time{}); ; {
		select {
		case event, open := <-w.events.Events:
			if !open {
				return
			}
			w.mu.Lock()
			ours := w.names[event.Name]
			w.mu.Unlock()
			// Another file may be a link on the way to ours, but must not put the look off for ever.
			if !ours && (event.Op&^(fsnotify.Write|fsnotify.Chmod) == 0 || time.Now().Before(due)) {
				continue
			}
		case <-poll.C:
		case _, open := <-w.events.Errors: // events were lost, so look
			if !open {
				return
			}
		}
		due = time.Now().Add(settle)
		timer.Reset(settle)
	}
}

// Watch replaces the set of files. Those that were in it keep the content that
// Changed last saw, so a change made during a reload is not missed.
func (w *Watcher) Watch(files []string) (err error) {
	seen, names, folders := map[string][sha256.Size]byte{}, map[string]bool{}, map[string]bool{}
	for _, file := range files {
		file, _ = filepath.Abs(file) // it fails only with no working folder, and then no load works
		spellings := []string{file}
		if target, err := filepath.EvalSymlinks(file); err == nil {
			spellings = append(spellings, target)
		}
		for _, name := range spellings {
			names[name], folders[existing(filepath.Dir(name))] = true, true
		}
		for folder := filepath.Dir(file); folder != filepath.Dir(folder); folder = filepath.Dir(folder) {
			if isLink(folder) {
				folders[filepath.Dir(folder)] = true
			}
		}
		seen[file] = [sha256.Size]byte{}
	}
	w.mu.Lock()
	w.names = names
	w.mu.Unlock()
	for _, folder := range w.events.WatchList() {
		if info, err := os.Stat(folder); !folders[folder] || err != nil || !os.SameFile(info, w.folders[folder]) {
			_ = w.events.Remove(folder) // it may be gone already
		}
	}
	w.folders = map[string]os.FileInfo{}
	for folder := range folders {
		w.folders[folder], _ = os.Stat(folder) // Add reports a failure
		if failed := w.events.Add(folder); failed != nil {
			err = failed
		}
	}
	for file := range seen {
		sum, known := w.seen[file]
		if !known {
			sum = fingerprint(file)
		}
		seen[file] = sum
	}
	w.seen = seen
	return err
}

// Changed says whether any file differs from when it last looked.
func (w *Watcher) Changed() (changed bool) {
	_ = w.Watch(slices.Collect(maps.Keys(w.seen))) // a folder may have come or moved; a failure was reported at the last load
	for file, before := range w.seen {
		w.seen[file] = fingerprint(file)
		changed = changed || w.seen[file] != before
	}
	return changed
}

// Close ends the watching.
func (w *Watcher) Close() { _ = w.events.Close() } // there is nothing to do about a failure

func fingerprint(file string) [sha256.Size]byte {
	if info, err := os.Stat(file); err != nil || !info.Mode().IsRegular() {
		return [sha256.Size]byte{}
	}
	data, _ := text.ReadFile(file) // one that cannot be read counts as empty
	return sha256.Sum256(data)
}

func isLink(path string) bool {
	_, err := os.Readlink(path)
	return err == nil
}

// existing returns the folder, or the nearest above it that exists.
func existing(folder string) string {
	for {
		if info, err := os.Stat(folder); err == nil && info.IsDir() || folder == filepath.Dir(folder) {
			return folder
		}
		folder = filepath.Dir(folder)
	}
}
