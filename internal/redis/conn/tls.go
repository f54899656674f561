package conn

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
)

// TLSFiles are the certificates for rediss:// addresses.
type TLSFiles struct{ CA, Cert, Key string }

// Load returns the address's TLS settings with the certificates added. It returns nil
// for an address without TLS.
func (f TLSFiles) Load(a Address) (*tls.Config, error) {
	if a.TLS == nil {
		if f != (TLSFiles{}) {
			return nil, errors.New("certificates for Redis are set, but its address does not ask for TLS; " +
				"start it with rediss://")
		}
		return nil, nil
	}
	config := a.TLS.Clone()
	if f.CA != "" {
		pem, err := os.ReadFile(f.CA)
		if err != nil {
			return nil, fmt.Errorf("redis-ca-file: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("redis-ca-file: %s holds no PEM certificate", f.CA)
		}
	}
	if f.Cert != "" || f.Key != "" {
		pair, err := tls.LoadX509KeyPair(f.Cert, cmp.Or(f.Key, f.Cert))
		if err != nil {
			return nil, fmt.Errorf("redis-cert-file and redis-key-file: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
