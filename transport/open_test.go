package transport

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"redoubt/internal/rig"
)

func TestOpenRefuses(t *testing.T) {
	t.Parallel()
	file := func(text string) string { return rig.WriteFile(t, filepath.Join(t.TempDir(), "file"), []byte(text)) }
	locked, public := rig.SSHKey(t, "right")
	s3 := func(o S3Options) Options { return Options{URL: "s3://bucket", S3: o} }
	sftp := func(o SSHOptions) Options { return Options{URL: "sftp://me@127.0.0.1/dir", SSH: o} }
	for _, c := range []struct {
		options Options
		words   string
	}{
		{Options{URL: "/var/backups"}, "no scheme"},
		{Options{URL: "ftp://127.0.0.1/dir"}, `unknown scheme "ftp"`},
		{Options{URL: "file://relative/dir"}, "absolute"},
		{Options{URL: "file:relative"}, "absolute"},
		{Options{URL: "file:///dir#1"}, "%23"},
		{Options{URL: "file:///a%0Ab"}, "control"},
		{Options{URL: "file:///dir?mode=hunter2"}, `parameter "mode"`},
		{Options{URL: "file:///dir", Bandwidth: -1}, "negative"},
		{Options{URL: "sftp://me:hunter2@127.0.0.1/dir"}, "password"},
		{Options{URL: "sftp://me:hunter2/x@127.0.0.1/dir"}, "password"},
		{Options{URL: "sftp://me@127.0.0.1"}, "/~/path"},
		{Options{URL: "scp://me@127.0.0.1:/dir"}, "host and a path"},
		{Options{URL: "scp://me@127.0.0.1:70000/dir"}, "port"},
		{Options{URL: "s3:///prefix"}, "bucket"},
		{Options{URL: "s3://bucket/a/../b"}, "prefix"},
		{Options{URL: "s3://bucket?secret=hunter2"}, "endpoint, region, path-style"},
		{Options{URL: "s3://bucket?region=a&region=b"}, "twice"},
		{Options{URL: "s3://bucket?endpoint=127.0.0.1:9000"}, "https://"},
		{Options{URL: "s3://bucket?endpoint=http://me:hunter2@127.0.0.1"}, "credentials"},
		{Options{URL: "s3://bucket?path-style=maybe"}, "true or false"},
		{s3(S3Options{SecretAccessKey: "hunter2"}), "both or neither"},
		{s3(S3Options{Profile: "absent"}), "absent"},
		{s3(S3Options{CAFile: "/nonexistent/ca"}), "/nonexistent/ca"},
		{s3(S3Options{CAFile: file("text")}), "no PEM"},
		{s3(S3Options{PartSize: 1 << 20}), "5 MiB"},
		{s3(S3Options{StorageClass: "cheap"}), "STANDARD_IA"},
		{s3(S3Options{StorageClass: "glacier", ReadBack: true}), "read back"},
		{s3(S3Options{SSE: "yes"}), "AES256"},
		{s3(S3Options{KMSKeyID: "key"}), "aws:kms"},
		{s3(S3Options{LockFor: time.Hour, LockMode: "strict"}), "governance"},
		{s3(S3Options{LockMode: "compliance"}), "period"},
		{sftp(SSHOptions{KeyFile: "/nonexistent/key"}), "/nonexistent/key"},
		{sftp(SSHOptions{KeyFile: locked}), "is encrypted"},
		{sftp(SSHOptions{KeyFile: locked, KeyPassphrase: "hunter2"}), "that passphrase"},
		{sftp(SSHOptions{KeyFile: file(string(ssh.MarshalAuthorizedKey(public)))}), "public key"},
		{sftp(SSHOptions{KeyFile: file("\xff\xfe-\x00")}), "UTF-16"},
		{sftp(SSHOptions{KeyFile: file("PuTTY-User-Key-File-3")}), "puttygen"},
		{sftp(SSHOptions{KnownHosts: "/nonexistent/hosts"}), "/nonexistent/hosts"},
		{sftp(SSHOptions{KnownHosts: file("\xef\xbb\xbfhost")}), "byte-order mark"},
		{sftp(SSHOptions{Fingerprint: "aa:bb"}), "SHA256:"},
	} {
		_, err := Open(c.options)
		explained := err != nil && strings.Contains(err.Error(), c.words)
		if !explained || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("Open(%+v) = %v, want %q and no secret", c.options, err, c.words)
		}
	}
}

func TestOpenTouchesNothing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	server := startFakeS3(t)
	o, proxy := proxiedSSH(t, rig.StartSSH(t, rig.SSHShell))
	open(t, o)
	open(t, server.options())
	open(t, Options{URL: "file://" + dir + "/new"})
	entries, err := os.ReadDir(dir)
	rig.Must(t, err)
	wantEqual(t, "files, connections and requests", len(entries)+proxy.Connections()+server.count(""), 0)
}

func TestSum(t *testing.T) {
	b := newBlob(300_000)
	got, err := Sum(b.reader())
	rig.Must(t, err)
	wantEqual(t, "digest", got, b.digest())
}
