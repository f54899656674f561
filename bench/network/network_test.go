// Package network holds the benchmarks that need the test rig's servers.
// bench/network.sh runs them, with the dumps in BENCH_DUMP and BENCH_SMALL_DUMP.
package network

import (
	"cmp"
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
	"redoubt/transport"
)

func TestMain(m *testing.M) {
	rig.IsolateAWS()
	os.Exit(m.Run())
}

// timed runs a program, and returns its seconds and its peak memory in MiB.
func timed(b *testing.B, program string, args ...string) (seconds, mib float64) {
	cmd, started := exec.Command(program, args...), time.Now()
	if out, err := cmd.CombinedOutput(); err != nil {
		b.Fatalf("%s: %v\n%s", program, err, out)
	}
	return time.Since(started).Seconds(), float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) / 1024
}

func dump(b *testing.B, variable string) string {
	if os.Getenv(variable) == "" {
		b.Skip("run it through make bench")
	}
	return os.Getenv(variable)
}

// Ours includes the check of the SHA-1, which sftp does not make.
func BenchmarkSFTPAt50ms(b *testing.B) {
	path, host := dump(b, "BENCH_DUMP"), rig.StartSSH(b, rig.SSHShell)
	proxy := rig.StartProxy(b, host.Addr)
	proxy.SetLatency(50 * time.Millisecond)
	file, err := os.Open(path)
	rig.Must(b, err)
	defer file.Close()
	digest, err := transport.Sum(file)
	rig.Must(b, err)

	started := time.Now()
	store, err := transport.Open(transport.Options{URL: host.URLVia(proxy.Addr), SSH: transport.SSHOptions{KeyFile: host.KeyFile, Fingerprint: host.Fingerprint}})
	rig.Must(b, err)
	defer store.Close()
	_, err = store.Put(b.Context(), "ours", file, digest)
	rig.Must(b, err)
	ours := time.Since(started).Seconds()

	_, port, _ := strings.Cut(proxy.Addr, ":")
	_, hostPort, _ := strings.Cut(host.Addr, ":")
	known := rig.WriteFile(b, filepath.Join(b.TempDir(), "known"), []byte(strings.ReplaceAll(string(rig.ReadFile(b, host.KnownHosts)), hostPort, port)))
	batch := rig.WriteFile(b, filepath.Join(b.TempDir(), "batch"), fmt.Appendf(nil, "put %q %q\n", path, host.Dir+"/theirs"))
	theirs, _ := timed(b, "sftp", "-F", "none", "-b", batch, "-P", port, "-i", host.KeyFile, "-o", "IdentityAgent=none", "-o", "UserKnownHostsFile="+known, host.User+"@127.0.0.1")
	fmt.Printf("result: SFTP upload at 50 ms, against sftp: %.2f s against %.2f s, %.2f times as fast\n", ours, theirs, theirs/ours)
}

func BenchmarkMemoryWithThreeTargets(b *testing.B) {
	for _, variable := range []string{"BENCH_SMALL_DUMP", "BENCH_DUMP"} {
		path, settings := dump(b, variable), "targets:\n  - "+rig.StartS3(b).URL("p")+"\n"
		for range 2 {
			host := rig.StartSSH(b, rig.SSHShell)
			settings += fmt.Sprintf("  - {url: %q, ssh-key: %q, host-key: %q}\n", host.URL(), host.KeyFile, host.Fingerprint)
		}
		config := rig.WriteFile(b, filepath.Join(b.TempDir(), "c.yaml"), []byte(settings))
		seconds, mib := timed(b, "redoubt", "backup", "--config", config, "--store", b.TempDir(), "--rdb", path)
		info, err := os.Stat(path)
		rig.Must(b, err)
		fmt.Printf("result: backup of %d MB to S3 and two SSH hosts: %.1f s, peak memory %.0f MiB\n", info.Size()/1e6, seconds, mib)
	}
}

func BenchmarkFiveThousandBackups(b *testing.B) {
	dump(b, "BENCH_DUMP")
	bucket := rig.StartS3(b)
	flags := []string{"--target", bucket.URL("p"), "--store", b.TempDir(), "--rdb", rig.Sample("redis-7.0.rdb"), "--keep-hourly", "30d", "--max-age", "100y"}
	timed(b, "redoubt", append([]string{"backup"}, flags...)...)
	dir := filepath.Join(bucket.Dir, "p", "redis", "hourly")
	files, err := os.ReadDir(dir)
	rig.Must(b, err)
	first := strings.TrimSuffix(strings.TrimPrefix(files[0].Name(), "redis-"), catalog.ManifestEnding)
	for i := range 5000 {
		rename := strings.NewReplacer(first, string(catalog.NewID(time.Now().Add(-time.Duration(i+1)*time.Minute), nil)))
		for _, f := range files {
			rig.WriteFile(b, filepath.Join(dir, rename.Replace(f.Name())), []byte(rename.Replace(string(rig.ReadFile(b, filepath.Join(dir, f.Name()))))))
		}
	}
	var times []string
	for _, step := range [][2]string{{"list", "list, the first time"}, {"list"}, {"status"}, {"backup"}} {
		seconds, _ := timed(b, "redoubt", append([]string{step[0]}, flags...)...)
		times = append(times, fmt.Sprintf("%s %.1f s", cmp.Or(step[1], step[0]), seconds))
	}
	fmt.Println("result: with 5,000 backups on S3:", strings.Join(times, "; "))
}
