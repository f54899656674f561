package s3rig

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"redoubt/internal/rig"
)

// StartMinIO starts MinIO, without TLS.
func StartMinIO(t testing.TB, features ...S3Feature) *S3 {
	t.Helper()
	addr := "127.0.0.1:" + strconv.Itoa(rig.FreePort(t))
	cmd := exec.Command(rig.Need(t, "minio"), "server", "--quiet", "--address", addr, t.TempDir())
	cmd.Env = []string{
		"HOME=" + t.TempDir(),
		"MINIO_ROOT_USER=" + rig.S3AccessKey,
		"MINIO_ROOT_PASSWORD=" + rig.S3SecretKey,
		"MINIO_UPDATE=off",
		"MINIO_CALLHOME_ENABLE=off",
		"MINIO_BROWSER=off",
		// Without this, MinIO sets aside buffers by the size of the machine's memory.
		"MINIO_CI_CD=on",
	}
	return startOther(t, cmd, addr, features)
}

// StartSeaweedFS starts SeaweedFS with all its parts in one process, without TLS.
func StartSeaweedFS(t testing.TB, features ...S3Feature) *S3 {
	t.Helper()
	home := t.TempDir()
	const identities = `{"identities": [{"name": "test", "actions": ["Admin", "Read", "List", "Tagging", "Write"],
		"credentials": [{"accessKey": %q, "secretKey": %q}]}]}`
	users := rig.WriteFile(t, filepath.Join(home, "users.json"), fmt.Appendf(nil, identities, rig.S3AccessKey, rig.S3SecretKey))
	port := strconv.Itoa(rig.FreePort(t))
	args := []string{
		"-logtostderr", "server", "-dir=" + t.TempDir(), "-ip=127.0.0.1", "-ip.bind=127.0.0.1",
		"-master.telemetry=false", "-master.peers=none", "-master.volumeSizeLimitMB=64",
		"-volume.max=100", "-volume.minFreeSpace=0",
		"-filer", "-filer.localSocket=" + filepath.Join(home, "f"),
		"-s3", "-s3.config=" + users, "-s3.port=" + port, "-s3.port.iceberg=0", "-s3.localSocket=" + filepath.Join(home, "s"),
	}
	for _, flag := range []string{
		"master.port", "master.port.grpc", "volume.port", "volume.port.grpc", "filer.port", "filer.port.grpc", "s3.port.grpc",
	} {
		args = append(args, fmt.Sprintf("-%s=%d", flag, rig.FreePort(t)))
	}
	cmd := exec.Command(rig.Need(t, "weed"), args...)
	cmd.Dir = home
	cmd.Env = []string{"HOME=" + home}
	return startOther(t, cmd, "127.0.0.1:"+port, features)
}

func startOther(t testing.TB, cmd *exec.Cmd, addr string, features []S3Feature) *S3 {
	t.Helper()
	s := &S3{Process: rig.Start(t, cmd), Addr: addr, Endpoint: "http://" + addr, Bucket: "backups"}
	s.WaitListening(addr)
	s.Client = s.newClient(t)
	rig.WaitFor(t, cmd.Path+" to answer", func() bool {
		_, err := s.Client.ListBuckets(t.Context(), &s3.ListBucketsInput{})
		return err == nil
	})
	s.createBucket(t, features)
	return s
}
