package daemon

import (
	"crypto/tls"
	"fmt"
	"slices"
)

// reload takes up the certificate and the spec again. Each that is bad leaves
// the one from before in use.
func (d *Daemon) reload() {
	problems := 0
	if err := d.loadCertificate(); err != nil {
		problems++
		d.log.Error("the certificate was not reloaded; the one from before still serves", "cause", err)
	}
	result, err := d.engine.Load()
	result.Problems.Log(d.log)
	if err == nil {
		d.files = result.Files
	}
	d.rewatch(result.Files)
	if d.admin.Reloaded(problems + len(result.Problems.Errors)); err != nil {
		d.log.Error("the reload failed; the spec from before still serves")
	} else {
		d.log.Info("reloaded", "operations", len(result.Plan.Operations))
	}
}

// rewatch watches the files of the spec that serves, and those of a load that failed.
func (d *Daemon) rewatch(tried []string) {
	if d.watcher == nil {
		return
	}
	if err := d.watcher.Watch(d.watched(slices.Concat(d.files, tried))); err != nil {
		d.log.Error("some files cannot be watched; reload with SIGHUP after a change to them", "cause", err)
	}
}

func (d *Daemon) watched(files []string) []string {
	if d.TLSCert != "" {
		return append(files, d.TLSCert, d.TLSKey)
	}
	return files
}

func (d *Daemon) loadCertificate() error {
	if d.TLSCert == "" {
		return nil
	}
	pair, err := tls.LoadX509KeyPair(d.TLSCert, d.TLSKey)
	if err != nil {
		return fmt.Errorf("%s and %s: %w; give a certificate and its key in PEM form", d.TLSCert, d.TLSKey, err)
	}
	d.certificate.Store(&pair)
	return nil
}
