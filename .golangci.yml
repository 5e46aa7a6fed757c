version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    errcheck:
      # Closing what was only read, and printing to a terminal, have no failure to act on.
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
        - (io.Closer).Close
        - (io.ReadCloser).Close
        - (net.Conn).Close
        - (net.Listener).Close
        - (*os.File).Close
        - (*net.conn).Close
        - (*net.TCPConn).Close
        - (*github.com/sluice-gateway/sluice/gateway.Gateway).Close
        - (*github.com/sluice-gateway/sluice/services/spikearrest.Limiter).Close
        - (*github.com/sluice-gateway/sluice/services/quota.Limiter).Close
    revive:
      enable-default-rules: true
      rules:
        - name: dot-imports
          arguments:
            - allowedPackages: [github.com/sluice-gateway/sluice/internal/testkit]
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
