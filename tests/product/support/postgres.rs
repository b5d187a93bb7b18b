//! A throwaway Postgres cluster, from the system's `initdb`.

use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use super::{Folder, Process, Ran, eventually, free_port, run, system_program};

pub const PASSWORD: &str = "database-password-for-the-tests";
const NOBODY: u32 = 65_534;

pub struct Postgres {
    pub port: u16,
    pub folder: Folder,
}

pub fn url_at(port: u16) -> String {
    format!("postgres://rollrate:{PASSWORD}@127.0.0.1:{port}/postgres")
}

impl Postgres {
    pub fn new() -> Self {
        let postgres = Self { port: free_port(), folder: Folder::new() };
        postgres.folder.write("password", PASSWORD);
        if postgres.folder.path("").metadata().unwrap().uid() == 0 {
            ["", "password"]
                .iter()
                .for_each(|name| std::os::unix::fs::chown(postgres.folder.path(name), Some(NOBODY), None).unwrap());
        }
        run(postgres
            .program("initdb")
            .args("-D data -U rollrate -A md5 --pwfile password -E UTF8 --no-locale --no-sync".split(' ')))
        .ok();
        postgres.start();
        postgres
    }

    /// Postgres and PgBouncer refuse to run as root.
    pub fn program(&self, name: &str) -> Command {
        let mut command = Command::new(system_program(name));
        command.current_dir(self.folder.path("")).stdin(Stdio::null());
        if self.folder.path("").metadata().unwrap().uid() == NOBODY {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    pub fn start(&self) {
        let options = format!(
            "-p {} -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c shared_buffers=16MB",
            self.port
        );
        run(self.program("pg_ctl").args(["start", "-D", "data", "-l", "log", "-w", "-o", &options])).ok();
    }

    /// As a crash would.
    pub fn stop(&self) {
        run(self.program("pg_ctl").args("stop -D data -m immediate -w".split(' ')));
    }

    pub fn url(&self) -> String {
        url_at(self.port)
    }

    pub fn psql(&self, arguments: &[&str]) -> Ran {
        run(self.program("psql").args(["-XAtq", "-v", "ON_ERROR_STOP=1", "-d", &self.url()]).args(arguments))
    }

    pub fn sql(&self, sql: &str) -> String {
        self.psql(&["-c", sql]).ok().out.trim_end().to_owned()
    }

    pub fn dump(&self) -> String {
        run(self.program("pg_dump").args(["-d", &self.url()])).ok().out
    }

    /// Runs a command of ours against this database, in its folder.
    pub fn rollrate(&self, arguments: &str) -> Ran {
        run(self
            .folder
            .command(arguments)
            .env("DATABASE_URL", self.url())
            .env("ROLLRATE_DATA_URL", self.url())
            .env("ROLLRATE_ACTOR", "operator"))
    }

    /// PgBouncer in transaction mode, with few enough server connections that clients must share them.
    pub fn behind_pgbouncer(&self) -> (Process, String) {
        let port = free_port();
        self.folder.write("users", format!("\"rollrate\" \"{PASSWORD}\"\n")).write("pgbouncer.ini", format!(
            "[databases]\npostgres = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
             auth_type = md5\nauth_file = users\npool_mode = transaction\ndefault_pool_size = 2\nserver_round_robin = 1\n",
            self.port
        ));
        let process = Process(self.program("pgbouncer").arg("pgbouncer.ini").stderr(Stdio::null()).spawn().unwrap());
        eventually("PgBouncer listens", || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
        (process, url_at(port))
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop();
    }
}
