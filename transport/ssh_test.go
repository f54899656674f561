package transport

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"redoubt/internal/rig"
)

func TestEachSchemeFallsBackToTheOther(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		scheme   string
		mode     rig.SSHMode
		settings []string
		proof    Proof
	}{
		{"sftp", rig.SSHNoSFTP, nil, ProofRemoteHash},
		{"sftp", rig.SSHNoSFTP, []string{"Subsystem sftp /nonexistent"}, ProofRemoteHash},
		{"scp", rig.SSHSFTPOnly, nil, ProofReadBack},
		{"scp", rig.SSHShell, []string{"ForceCommand /usr/lib/openssh/sftp-server"}, ProofReadBack},
		// A login script that prints breaks SFTP, but not our use of scp.
		{"sftp", rig.SSHShell, []string{`ForceCommand printf 'Welcome'; eval "$SSH_ORIGINAL_COMMAND"`}, ""},
	} {
		server := rig.StartSSH(t, c.mode, c.settings...)
		s := open(t, withScheme(sshOptions(server), c.scheme))
		b := newBlob(1000)
		proof := put(t, s, "file", b)
		if c.proof != "" {
			wantEqual(t, fmt.Sprint("proof with ", c), proof, c.proof)
		}
		wantContent(t, s, "file", b)
	}
	o := sshOptions(rig.StartSSH(t, rig.SSHNoSFTP, "ForceCommand false"))
	o.RetryFor = time.Hour
	wantFailure(t, tryList(t, open(t, o), ""), "neither SFTP nor")
}

func TestSessionLimit(t *testing.T) {
	t.Parallel()
	for _, mode := range []rig.SSHMode{rig.SSHShell, rig.SSHNoSFTP} {
		o, proxy := proxiedSSH(t, rig.StartSSH(t, mode, "MaxSessions 1"))
		s := open(t, o)
		var group errgroup.Group
		for i := range 6 {
			group.Go(func() error { return tryPut(t, s, fmt.Sprint(i), newBlob(i)) })
		}
		rig.Must(t, group.Wait())
		wantEqual(t, "connections", proxy.Connections(), 1)
	}
}

func TestRedialsAfterARestart(t *testing.T) {
	t.Parallel()
	server := rig.StartSSH(t, rig.SSHShell)
	s := open(t, sshOptions(server))
	put(t, s, "file", nil)
	server.Restart()
	wantKeys(t, s, "", "file")
	server.Stop()
	wantFailure(t, tryList(t, s, ""), "refused", server.Addr)
}

func TestPathBelowHome(t *testing.T) {
	t.Parallel()
	me, err := user.Current()
	rig.Must(t, err)
	home, err := filepath.EvalSymlinks(me.HomeDir)
	if err != nil {
		home = "/" // Without a home directory, sshd starts here.
	}
	server := rig.StartSSH(t, rig.SSHShell)
	relative, err := filepath.Rel(home, server.Dir)
	rig.Must(t, err)
	o := sshOptions(server)
	o.URL = strings.Replace(o.URL, server.Dir, "/~/"+relative, 1)
	for _, scheme := range []string{"sftp", "scp"} {
		s := open(t, withScheme(o, scheme))
		wantKeys(t, s, scheme)
		wantEqual(t, "proof", put(t, s, scheme+"/file", blob(scheme)), ProofRemoteHash)
		wantKeys(t, s, scheme, scheme+"/file")
		wantEqual(t, "content", string(rig.ReadFile(t, filepath.Join(server.Dir, scheme, "file"))), scheme)
	}
}

// userland starts a host whose PATH has only these programs, each a shell command.
func userland(t *testing.T, mode rig.SSHMode, programs map[string]string) *rig.SSH {
	bin := t.TempDir()
	for name, command := range programs {
		script := rig.WriteFile(t, filepath.Join(bin, name), []byte("#!/bin/sh\n"+command+"\n"))
		rig.Must(t, os.Chmod(script, 0o700))
	}
	return rig.StartSSH(t, mode, "SetEnv HOME="+bin+" PATH="+bin)
}

func TestSCPUserlands(t *testing.T) {
	t.Parallel()
	busybox := rig.Need(t, "busybox")
	for name, statCommand := range map[string]string{
		"busybox":      "exec " + busybox + ` stat "$@"`,
		"without stat": "exit 127",
		// Only BSD's spelling is understood.
		"bsd stat": `[ "$1 $2" = "-L -f" ] || exit 1; ` +
			`f=$(echo "$3" | ` + busybox + ` sed 's/%z/%s/; s/%m/%Y/; s/%N/%n/'); ` +
			`shift 3; exec ` + busybox + ` stat -L -c "$f" "$@"`,
	} {
		t.Run(name, func(t *testing.T) {
			programs := map[string]string{"scp": "exec " + rig.Need(t, "scp") + ` "$@"`, "stat": statCommand}
			for _, applet := range strings.Fields("find mkdir mv ln ls rm tail wc date dirname sha1sum") {
				programs[applet] = "exec " + busybox + " " + applet + ` "$@"`
			}
			programs["sh"] = `exec /bin/sh "$@"` // BusyBox's sh would prefer its applets to PATH.
			server := userland(t, rig.SSHNoSFTP, programs)
			p := place{Store: open(t, sshOptions(server)), dir: server.Dir + "/none"}
			put(t, p, "a b/file", newBlob(123))
			listed := wantKeys(t, p, "a b", "a b/file")[0]
			modified := stat(t, server.Dir+"/a b/file").ModTime()
			wantEqual(t, "size", listed.Size, 123)
			wantEqual(t, "time", listed.ModTime.Unix(), modified.Unix())
			wantContent(t, p, "a b/file", newBlob(123))
			if name == "busybox" {
				rig.Must(t, p.Delete(t.Context(), "a b/file"))
				conformMissing(t, p)
				conformCopy(t, p)
			}
		})
	}
}

func TestRemoteHashes(t *testing.T) {
	t.Parallel()
	sha1sum, sleep := rig.Need(t, "sha1sum"), rig.Need(t, "sleep")
	for _, c := range []struct {
		program, command string
		proof            Proof
	}{
		{"sha1", `echo Welcome; set -- $(` + sha1sum + ` "$2"); echo "$1 $2"`, ProofRemoteHash},
		{"openssl", `set -- $(` + sha1sum + ` "$4"); echo "$1 *$2"`, ProofRemoteHash},
		{"sha1sum", sleep + ` 3; ` + sha1sum + ` "$1"`, ProofRemoteHash}, // It is silent for longer than the stall timeout.
		{"sha1sum", `echo "` + strings.Repeat("0", 40) + `  $1"`, ProofReadBack},
		{"none", "", ProofReadBack},
	} {
		o := sshOptions(userland(t, rig.SSHShell, map[string]string{c.program: c.command}))
		o.StallTimeout = 2 * time.Second
		wantEqual(t, "proof with "+c.command, put(t, open(t, o), "file", newBlob(10)), c.proof)
	}
}

func TestHostKeys(t *testing.T) {
	t.Parallel()
	server, other := rig.StartSSH(t, rig.SSHShell), rig.StartSSH(t, rig.SSHShell)
	list := func(knownHosts []byte, fingerprint string) error {
		o := sshOptions(server)
		o.RetryFor = time.Hour
		o.SSH.Fingerprint = fingerprint
		o.SSH.KnownHosts = rig.WriteFile(t, filepath.Join(t.TempDir(), "hosts"), knownHosts)
		return tryList(t, open(t, o), "")
	}
	_, port, _ := strings.Cut(server.Addr, ":")
	_, otherPort, _ := strings.Cut(other.Addr, ":")
	hashedECDSA, err := exec.Command(rig.Need(t, "ssh-keyscan"), "-H", "-t", "ecdsa", "-p", port, "127.0.0.1").Output()
	rig.Must(t, err)
	rig.Must(t, list(bytes.ReplaceAll(hashedECDSA, []byte("\n"), []byte("\r\n")), ""))
	rig.Must(t, list(nil, server.Fingerprint))
	rig.Must(t, list(nil, server.OtherFingerprint))
	wantFailure(t, list(nil, ""), "unknown", server.Fingerprint, "ssh-keyscan -p "+port)
	changed := bytes.Replace(rig.ReadFile(t, other.KnownHosts), []byte(otherPort), []byte(port), 1)
	wantFailure(t, list(changed, ""), "has changed", server.Fingerprint, "hosts:1")
	wantFailure(t, list(hashedECDSA, other.Fingerprint), "not the pinned", server.Fingerprint, server.OtherFingerprint)
}

func TestHostCertificate(t *testing.T) {
	t.Parallel()
	authority, _ := rig.SSHKey(t, "")
	hostKey, _ := rig.SSHKey(t, "")
	keygen := func(args ...string) []byte {
		out, err := exec.Command(rig.Need(t, "ssh-keygen"), args...).Output()
		rig.Must(t, err)
		return out
	}
	publicFile := rig.WriteFile(t, hostKey+".pub", keygen("-y", "-f", hostKey))
	keygen("-s", authority, "-I", "test", "-h", "-n", "127.0.0.1", publicFile)
	server := rig.StartSSH(t, rig.SSHShell, "HostKey "+hostKey, "HostCertificate "+hostKey+"-cert.pub")
	name := strings.Fields(string(rig.ReadFile(t, server.KnownHosts)))[0]
	rig.WriteFile(t, server.KnownHosts, fmt.Appendf(nil, "@cert-authority %s %s", name, keygen("-y", "-f", authority)))
	wantKeys(t, open(t, sshOptions(server)), "")
}
