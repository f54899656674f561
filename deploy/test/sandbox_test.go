package test

import (
	"os"
	"os/exec"
	"strconv"
	"testing"

	"redoubt/internal/rig"
)

// sandbox is a mount namespace in which the system's directories are copied on
// write. So what root does there ends with the test, even if the test is killed.
type sandbox struct{ pid int }

const sandboxScript = `
for dir in etc usr var; do
	mkdir "$1/$dir" "$1/$dir.work"
	mount -t overlay -o "lowerdir=/$dir,upperdir=$1/$dir,workdir=$1/$dir.work" overlay "/$dir"
done
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs /dev/shm
echo ready
exec cat`

func newSandbox(t *testing.T) sandbox {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("it takes root to run containers and install packages")
	}
	cmd := tool(t, "unshare", "--mount", "--propagation", "private", "sh", "-euc", sandboxScript, "sh", t.TempDir())
	_, err := cmd.StdinPipe() // cat ends when this process ends.
	rig.Must(t, err)
	holder := rig.Start(t, cmd)
	rig.WaitFor(t, "the sandbox", func() bool { return holder.Exited() || holder.Output() == "ready\n" })
	if holder.Exited() {
		t.Fatal("the sandbox could not be made")
	}
	return sandbox{cmd.Process.Pid}
}

func (s sandbox) command(args ...string) *exec.Cmd {
	cmd := exec.Command("nsenter", append([]string{"--mount", "--target", strconv.Itoa(s.pid), "--"}, args...)...)
	cmd.Env = append(os.Environ(), "PATH=/usr/sbin:/usr/bin:/sbin:/bin")
	return cmd
}
