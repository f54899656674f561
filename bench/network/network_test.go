// Package network holds the benchmarks that need the test rig's servers.
// bench/network.sh runs them, with the dumps in BENCH_DUMP and BENCH_SMALL_DUMP.
package network

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/rig"
	"redoubt/internal/rig/s3rig"
	"redoubt/transport"
)

func TestMain(m *testing.M) {
	rig.IsolateAWS()
	os.Exit(m.Run())
}

// timed runs a program, and returns its seconds and its peak memory in MiB.
func timed(b *testing.B, program string, args ...string) (seconds, mib float64) {
	cmd := exec.Command(program, args...)
	started := time.Now()
	if out, err := cmd.CombinedOutput(); err != nil {
		b.Fatalf("%s: %v\n%s", program, err, out)
	}
	seconds = time.Since(started).Seconds()
	usage := cmd.ProcessState.SysUsage().(*syscall.Rusage)
	return seconds, float64(usage.Maxrss) / 1024
}

// needDump returns the path in an environment variable, and skips the benchmark if there is none.
func needDump(b *testing.B, variable string) string {
	path := os.Getenv(variable)
	if path == "" {
		b.Skip("run it through make bench")
	}
	return path
}

// Redoubt's time includes the check of the SHA-1, which sftp does not make.
func BenchmarkSFTPAt50ms(b *testing.B) {
	path := needDump(b, "BENCH_DUMP")
	host := rig.StartSSH(b, rig.SSHShell)
	proxy := rig.StartProxy(b, host.Addr)
	proxy.SetLatency(50 * time.Millisecond)
	file, err := os.Open(path)
	rig.Must(b, err)
	defer file.Close()
	digest, err := transport.Sum(file)
	rig.Must(b, err)

	started := time.Now()
	store, err := transport.Open(transport.Options{
		URL: host.URLVia(proxy.Addr),
		SSH: transport.SSHOptions{KeyFile: host.KeyFile, Fingerprint: host.Fingerprint},
	})
	rig.Must(b, err)
	defer store.Close()
	_, err = store.Put(b.Context(), "ours", file, digest)
	rig.Must(b, err)
	ours := time.Since(started).Seconds()

	theirs := timeOpenSSHUpload(b, host, proxy, path)
	fmt.Printf("result: SFTP upload at 50 ms, against sftp: %.2f s against %.2f s, %.2f times as fast\n",
		ours, theirs, theirs/ours)
}

// timeOpenSSHUpload returns the seconds that the sftp program takes to upload a file through the proxy.
func timeOpenSSHUpload(b *testing.B, host *rig.SSH, proxy *rig.Proxy, path string) float64 {
	_, proxyPort, _ := strings.Cut(proxy.Addr, ":")
	_, hostPort, _ := strings.Cut(host.Addr, ":")
	hostLine := string(rig.ReadFile(b, host.KnownHosts))
	proxyLine := strings.ReplaceAll(hostLine, hostPort, proxyPort)
	known := rig.WriteFile(b, filepath.Join(b.TempDir(), "known"), []byte(proxyLine))
	batch := rig.WriteFile(b, filepath.Join(b.TempDir(), "batch"), fmt.Appendf(nil, "put %q %q\n", path, host.Dir+"/theirs"))
	seconds, _ := timed(b, "sftp", "-F", "none", "-b", batch, "-P", proxyPort, "-i", host.KeyFile,
		"-o", "IdentityAgent=none", "-o", "UserKnownHostsFile="+known, host.User+"@127.0.0.1")
	return seconds
}

func BenchmarkMemoryWithThreeTargets(b *testing.B) {
	for _, variable := range []string{"BENCH_SMALL_DUMP", "BENCH_DUMP"} {
		path := needDump(b, variable)
		bucket := s3rig.StartS3(b)
		settings := "targets:\n  - " + bucket.URL("p") + "\n"
		for range 2 {
			host := rig.StartSSH(b, rig.SSHShell)
			settings += fmt.Sprintf("  - {url: %q, ssh-key: %q, host-key: %q}\n", host.URL(), host.KeyFile, host.Fingerprint)
		}
		config := rig.WriteFile(b, filepath.Join(b.TempDir(), "c.yaml"), []byte(settings))
		seconds, mib := timed(b, "redoubt", "backup", "--config", config, "--store", b.TempDir(), "--rdb", path)
		info, err := os.Stat(path)
		rig.Must(b, err)
		fmt.Printf("result: backup of %d MB to S3 and two SSH hosts: %.1f s, peak memory %.0f MiB\n",
			info.Size()/1e6, seconds, mib)
	}
}

func BenchmarkFiveThousandBackups(b *testing.B) {
	needDump(b, "BENCH_DUMP")
	bucket := s3rig.StartS3(b)
	flags := []string{
		"--target", bucket.URL("p"), "--store", b.TempDir(), "--rdb", rig.Sample("redis-7.0.rdb"),
		"--keep-hourly", "30d", "--max-age", "100y",
	}
	timed(b, "redoubt", append([]string{"backup"}, flags...)...)
	cloneBackup(b, filepath.Join(bucket.Dir, "p", "redis", "hourly"), 5000)
	var times []string
	for _, step := range []struct{ command, label string }{
		{"list", "list, the first time"},
		{"list", "list"},
		{"status", "status"},
		{"backup", "backup"},
	} {
		seconds, _ := timed(b, "redoubt", append([]string{step.command}, flags...)...)
		times = append(times, fmt.Sprintf("%s %.1f s", step.label, seconds))
	}
	fmt.Println("result: with 5,000 backups on S3:", strings.Join(times, "; "))
}

// cloneBackup makes n copies of the only backup in dir. Each copy is a minute older than the last.
func cloneBackup(b *testing.B, dir string, n int) {
	files, err := os.ReadDir(dir)
	rig.Must(b, err)
	originalID := strings.TrimSuffix(strings.TrimPrefix(files[0].Name(), "redis-"), catalog.ManifestEnding)
	for i := range n {
		age := time.Duration(i+1) * time.Minute
		id := catalog.NewID(time.Now().Add(-age), nil)
		replaceID := strings.NewReplacer(originalID, string(id))
		for _, f := range files {
			content := string(rig.ReadFile(b, filepath.Join(dir, f.Name())))
			name := filepath.Join(dir, replaceID.Replace(f.Name()))
			rig.WriteFile(b, name, []byte(replaceID.Replace(content)))
		}
	}
}
