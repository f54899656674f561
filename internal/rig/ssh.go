package rig

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"
)

// SSHMode is a kind of SSH host.
type SSHMode int

// These are the kinds of host. All but the last are OpenSSH.
const (
	SSHShell    SSHMode = iota // a shell and SFTP
	SSHSFTPOnly                // internal-sftp, and no commands
	SSHNoSFTP                  // a shell and scp
	SSHDropbear
)

// SSH is a running SSH server that lets the current user in with KeyFile.
type SSH struct {
	Addr    string
	User    string
	KeyFile string
	// KnownHosts and Fingerprint name the Ed25519 host key. OpenSSH also has an
	// ECDSA key, as real hosts do, with OtherFingerprint.
	KnownHosts       string
	Fingerprint      string
	OtherFingerprint string
	// Dir is the empty directory that URL points to.
	Dir string

	t       testing.TB
	mode    SSHMode
	command func() *exec.Cmd
	// stop ends the listener and the servers that it started.
	stop func()
}

// StartSSH starts a server. Settings are more lines for sshd_config.
func StartSSH(t testing.TB, mode SSHMode, settings ...string) *SSH {
	t.Helper()
	me, err := user.Current()
	Must(t, err)
	home := t.TempDir()
	s := &SSH{t: t, mode: mode, Addr: fmt.Sprint("127.0.0.1:", FreePort(t)), User: me.Username, Dir: t.TempDir()}
	var clientKey ssh.PublicKey
	s.KeyFile, clientKey = SSHKey(t, "")
	authorized := WriteFile(t, filepath.Join(home, ".ssh", "authorized_keys"), ssh.MarshalAuthorizedKey(clientKey))
	hostKeyFile, hostKey := SSHKey(t, "")
	s.Fingerprint = ssh.FingerprintSHA256(hostKey)
	hosts := knownhosts.Line([]string{s.Addr}, hostKey) + "\n"
	s.KnownHosts = WriteFile(t, filepath.Join(home, "known_hosts"), []byte(hosts))
	if mode == SSHDropbear {
		s.command = dropbear(t, me, home, hostKeyFile)
	} else {
		s.command = s.openSSH(home, append(settings, "HostKey "+hostKeyFile, "AuthorizedKeysFile "+authorized))
	}
	s.listen()
	t.Cleanup(s.Stop)
	return s
}

func (s *SSH) openSSH(home string, settings []string) func() *exec.Cmd {
	sshd := Need(s.t, "sshd")
	if os.Geteuid() == 0 {
		// sshd needs this empty directory for its chroot. Its service would make the directory.
		Must(s.t, os.MkdirAll("/run/sshd", 0o755))
	}
	other, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(s.t, err)
	otherFile, otherKey := writeSSHKey(s.t, other, "")
	s.OtherFingerprint = ssh.FingerprintSHA256(otherKey)
	// HOME keeps the user's own start-up files out of the test.
	settings = append(settings, "HostKey "+otherFile, "SetEnv HOME="+home, "StrictModes no", "UsePAM no",
		"PermitUserRC no", "PasswordAuthentication no", "KbdInteractiveAuthentication no")
	if s.mode != SSHNoSFTP {
		settings = append(settings, "Subsystem sftp internal-sftp")
	}
	if s.mode == SSHSFTPOnly {
		settings = append(settings, "ForceCommand internal-sftp")
	}
	config := WriteFile(s.t, filepath.Join(home, "sshd_config"), []byte(strings.Join(settings, "\n")+"\n"))
	return func() *exec.Cmd { return exec.Command(sshd, "-i", "-f", config, "-E", filepath.Join(home, "log")) }
}

// dropbear prepares a Dropbear server. Dropbear reads authorized keys only from the
// user's home directory, so nss_wrapper gives the user another home.
func dropbear(t testing.TB, me *user.User, home, hostKeyFile string) func() *exec.Cmd {
	t.Helper()
	server := Need(t, "dropbear")
	libraries, _ := filepath.Glob("/usr/lib/*/libnss_wrapper.so")
	if len(libraries) == 0 {
		Need(t, "libnss-wrapper")
	}
	converted := filepath.Join(home, "host_key")
	convert := exec.Command(Need(t, "dropbearconvert"), "openssh", "dropbear", hostKeyFile, converted)
	Must(t, convert.Run())
	Must(t, os.Chmod(home, 0o700))
	account := fmt.Appendf(nil, "%s:x:%s:%s::%s:/bin/sh\n", me.Username, me.Uid, me.Gid, home)
	passwd := WriteFile(t, filepath.Join(home, "passwd"), account)
	group := WriteFile(t, filepath.Join(home, "group"), fmt.Appendf(nil, "test:x:%s:\n", me.Gid))
	return func() *exec.Cmd {
		cmd := exec.Command(server, "-i", "-s", "-r", converted)
		cmd.Env = []string{"LD_PRELOAD=" + libraries[0], "NSS_WRAPPER_PASSWD=" + passwd, "NSS_WRAPPER_GROUP=" + group}
		return cmd
	}
}

// listen starts one server for each connection, as inetd would. A daemon's
// children leave its process group, and their sessions would outlive Stop.
func (s *SSH) listen() {
	s.t.Helper()
	listener, err := net.Listen("tcp", s.Addr)
	Must(s.t, err)
	done := make(chan struct{})
	s.stop = func() {
		_ = listener.Close()
		<-done
	}
	go func() {
		defer close(done)
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			stopServer := s.serve(conn.(*net.TCPConn))
			defer stopServer() // The servers run until the listener is closed.
		}
	}()
}

func (s *SSH) serve(conn *net.TCPConn) (stop func()) {
	socket, err := conn.File()
	cmd := s.command()
	if err == nil {
		defer socket.Close()
		cmd.Stdin = socket
		cmd.Stdout = socket
		err = cmd.Start()
	}
	if err != nil {
		s.t.Errorf("starting %s: %v", cmd.Path, err)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = cmd.Wait() // The server fails when a client hangs up.
		_ = conn.Close()
	}()
	return func() {
		_ = conn.CloseRead()
		_ = conn.CloseWrite()
		if cmd.Process != nil {
			_ = cmd.Process.Kill()
		}
		<-done
	}
}

// URL is a target for Dir: scp:// if the host has no SFTP, else sftp://.
func (s *SSH) URL() string { return s.URLVia(s.Addr) }

// URLVia is the same target, reached through a proxy at addr. Use Fingerprint
// with this URL, because KnownHosts names the server's own port.
func (s *SSH) URLVia(addr string) string {
	u := url.URL{Scheme: "sftp", User: url.User(s.User), Host: addr, Path: s.Dir}
	if s.mode == SSHNoSFTP {
		u.Scheme = "scp"
	}
	return u.String()
}

// Stop ends the server and its connections.
func (s *SSH) Stop() { s.stop() }

// Restart starts the server anew, with the same port, keys and files.
func (s *SSH) Restart() {
	s.t.Helper()
	s.Stop()
	s.listen()
}
