//go:build linux

package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/vegas-tcp/vegas/internal/sys/netspace"
)

const (
	// mirrorPath is each way of a round trip of 100 ms, with a queue of about that length.
	mirrorPath = "rate 100mbit delay 50ms loss 0.5%"
	// sshCommand has ssh's fastest cipher.
	sshCommand = "ssh -F /dev/null -i id -c aes128-gcm@openssh.com -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null"
)

// openLongPath keeps ssh's key in dir, which must be the working folder.
func openLongPath(dir string) (*path, error) {
	p := new(path)
	far, err := p.connectByEmulator(mirrorPath)
	if err == nil {
		err = p.startSSHD(far, dir)
	}
	if err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *path) startSSHD(far *netspace.Space, dir string) error {
	// sshd insists on its empty folder for privilege separation.
	if err := errors.Join(os.MkdirAll("/run/sshd", 0o755), run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "id")); err != nil {
		return err
	}
	sshd := exec.Command("/usr/sbin/sshd", "-D", "-f", "/dev/null", "-h", dir+"/id", "-o", "AuthorizedKeysFile="+dir+"/id.pub",
		"-o", "StrictModes=no", "-o", "PidFile=none", "-o", "PasswordAuthentication=no", "-o", "SetEnv=HOME="+dir,
		"-o", "ClientAliveInterval=10") // so that a login ends if this process is killed
	sshd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return far.Do(func() error {
		if err := sshd.Start(); err != nil {
			return fmt.Errorf("%w: install openssh-server", err)
		}
		p.undo = append(p.undo, sshd.Wait, sshd.Process.Kill)
		for range 500 {
			if c, err := net.Dial("tcp", "127.0.0.1:22"); err == nil {
				return c.Close()
			}
			time.Sleep(10 * time.Millisecond)
		}
		return errors.New("sshd did not start")
	})
}
