//! Serves the host's repository on loopback.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};

use super::Host;
use crate::support::git_server::{Answer, GitServer};

pub struct Sshd(Child);

impl Drop for Sshd {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

impl Host {
    /// Serves the repository over HTTP, and makes the policy trust that address.
    pub fn serve(&self, answer: impl Fn(usize, &str) -> Answer + Send + 'static) -> GitServer {
        let server = GitServer::start(self.scratch.path(""), answer);
        self.set_policy("", &server.address(), "");
        server
    }

    /// Serves the repository to the key in the file `client`, and returns its address.
    pub fn serve_over_ssh(&self) -> (Sshd, String) {
        let (scratch, home) = (&self.scratch, self.scratch.path("").display().to_string());
        let port = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .port();
        scratch
        .shell(
            "for key in server client; do ssh-keygen -q -t ed25519 -N '' -f $key; done; mkdir .ssh",
        )
        .exits(0);
        let settings = format!(
            "ListenAddress 127.0.0.1:{port}\nHostKey {home}server\nAuthorizedKeysFile {home}client.pub\nStrictModes no\nPidFile none\n"
        );
        // As root, sshd needs this folder.
        let _ = std::fs::create_dir("/run/sshd");
        let mut sshd = Command::new("/usr/sbin/sshd");
        sshd.args(["-D", "-E", &format!("{home}sshd.log"), "-f"])
            .arg(scratch.write("sshd_config", settings));
        let sshd = Sshd(sshd.spawn().unwrap());
        while TcpStream::connect(("127.0.0.1", port)).is_err() {
            std::thread::yield_now();
        }
        // ssh ignores `HOME`, so it is told where its files are.
        let ssh = format!(
            "#!/bin/sh\nexec /usr/bin/ssh -F /dev/null -o UserKnownHostsFile={home}.ssh/known_hosts -o IdentityFile=none \"$@\"\n"
        );
        scratch.write_script("bin/ssh", &ssh);
        let address = format!("ssh://127.0.0.1:{port}{home}web.git");
        (sshd, address)
    }
}
