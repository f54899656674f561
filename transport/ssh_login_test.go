package transport

import (
	"bytes"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"

	"redoubt/internal/rig"
)

func TestKeys(t *testing.T) {
	server := rig.StartSSH(t, rig.SSHShell)
	text := rig.ReadFile(t, server.KeyFile)
	list := func(t *testing.T, keyFile, passphrase string) error {
		o := sshOptions(server)
		o.SSH.KeyFile = keyFile
		o.SSH.KeyPassphrase = passphrase
		return tryList(t, open(t, o), "")
	}
	t.Run("encrypted", func(t *testing.T) {
		key, err := ssh.ParseRawPrivateKey(text)
		rig.Must(t, err)
		block, err := ssh.MarshalPrivateKeyWithPassphrase(key, "", []byte("open sesame"))
		rig.Must(t, err)
		file := rig.WriteFile(t, t.TempDir()+"/key", pem.EncodeToMemory(block))
		rig.Must(t, list(t, file, "open sesame"))
	})
	t.Run("saved on Windows", func(t *testing.T) {
		windowsText := "\ufeff" + strings.ReplaceAll(string(text), "\n", "\r\n")
		file := rig.WriteFile(t, t.TempDir()+"/key", []byte(windowsText))
		rig.Must(t, list(t, file, ""))
	})
	t.Run("in the home directory", func(t *testing.T) {
		home := t.TempDir()
		t.Setenv("HOME", home)
		rig.WriteFile(t, home+"/.ssh/id_ed25519", text)
		rig.WriteFile(t, home+"/.ssh/known_hosts", rig.ReadFile(t, server.KnownHosts))
		wantKeys(t, open(t, Options{URL: server.URL()}), "")
	})
	t.Run("in an agent", func(t *testing.T) {
		wantFailure(t, list(t, "", ""), "refused the login")
		socket := filepath.Join(t.TempDir(), "s")
		t.Setenv("SSH_AUTH_SOCK", socket)
		rig.Start(t, exec.Command(rig.Need(t, "ssh-agent"), "-D", "-a", socket))
		rig.WaitFor(t, "the agent to take the key", func() bool {
			add := exec.Command(rig.Need(t, "ssh-add"), server.KeyFile)
			return add.Run() == nil
		})
		rig.Must(t, list(t, "", ""))
	})
	t.Run("refused only once", func(t *testing.T) {
		o, proxy := proxiedSSH(t, server)
		o.SSH.KeyFile, _ = rig.SSHKey(t, "")
		o.RetryFor = time.Hour
		s := open(t, o)
		for range 2 {
			wantFailure(t, tryList(t, s, ""), "refused the login", "authorized_keys")
		}
		wantEqual(t, "connections", proxy.Connections(), 1)
	})
}

func TestPasswords(t *testing.T) {
	t.Parallel()
	checkPassword := func(password string) (*ssh.Permissions, error) {
		if password != "hunter2" {
			return nil, errors.New("wrong")
		}
		return nil, nil
	}
	for _, config := range []*ssh.ServerConfig{
		{PasswordCallback: func(_ ssh.ConnMetadata, password []byte) (*ssh.Permissions, error) {
			return checkPassword(string(password))
		}},
		{KeyboardInteractiveCallback: func(_ ssh.ConnMetadata, ask ssh.KeyboardInteractiveChallenge) (*ssh.Permissions, error) {
			answers, _ := ask("", "", []string{"Password:"}, []bool{false})
			return checkPassword(strings.Join(answers, ""))
		}},
	} {
		o := serveSFTP(t, config)
		o.SSH.Password = "hunter2"
		s := open(t, o)
		b := newBlob(100_000)
		wantEqual(t, "proof", put(t, s, "dir/file", b), ProofReadBack)
		wantContent(t, s, "dir/file", b)

		o.SSH.Password = "hunter3"
		err := tryList(t, open(t, o), "")
		wantFailure(t, err, "refused the login")
		wantEqual(t, "password in the error", strings.Contains(err.Error(), "hunter"), false)
	}
}

// OpenSSH can be told to lack the extensions that simpler servers lack.
func TestSFTPWithoutExtensions(t *testing.T) {
	t.Parallel()
	server := rig.StartSSH(t, rig.SSHShell, "ForceCommand internal-sftp -P posix-rename,hardlink,fsync,statvfs,setstat")
	s := open(t, sshOptions(server))
	b := newBlob(20)
	put(t, s, "dir/file", newBlob(10))
	put(t, s, "dir/file", b)
	wantEqual(t, "replaced", bytes.Equal(rig.ReadFile(t, server.Dir+"/dir/file"), b), true)
	_, err := s.Copy(t.Context(), "dir/file", "copy", b.digest())
	wantKind(t, err, errors.ErrUnsupported)
	entries, err := os.ReadDir(server.Dir + "/dir")
	rig.Must(t, err)
	wantEqual(t, "files", len(entries), 1)
}

// serveSFTP stands in for sshd where that would need a system user's password.
// It refuses all commands.
func serveSFTP(t *testing.T, config *ssh.ServerConfig) Options {
	keyFile, public := rig.SSHKey(t, "")
	key, err := loadKey(keyFile, "")
	rig.Must(t, err)
	config.AddHostKey(key)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go serveConnection(conn, config)
		}
	}()
	return Options{
		URL: "sftp://me@" + listener.Addr().String() + t.TempDir(),
		SSH: SSHOptions{Fingerprint: ssh.FingerprintSHA256(public)},
	}
}

func serveConnection(conn net.Conn, config *ssh.ServerConfig) {
	_, channels, requests, err := ssh.NewServerConn(conn, config)
	if err != nil {
		return
	}
	go ssh.DiscardRequests(requests)
	for offer := range channels {
		go serveSession(offer)
	}
}

func serveSession(offer ssh.NewChannel) {
	channel, requests, err := offer.Accept()
	if err != nil {
		return
	}
	defer channel.Close()
	for request := range requests {
		isSFTP := request.Type == "subsystem"
		_ = request.Reply(isSFTP, nil)
		if !isSFTP {
			continue
		}
		if server, err := sftp.NewServer(channel); err == nil {
			_ = server.Serve()
		}
	}
}
