pub mod postgres;
pub mod relay;
pub mod server;

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

pub use postgres::Postgres;
pub use server::Server;

pub const ADMIN_KEY: &str = "admin-key-for-the-tests-only";

pub fn rollrate() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rollrate"));
    command.env_clear().stdin(Stdio::null());
    command
}

pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

pub fn run(command: &mut Command) -> Ran {
    let output = command.output().unwrap_or_else(|cause| panic!("{command:?}: {cause}"));
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Ran { code: output.status.code().unwrap_or(-1), out: text(&output.stdout), err: text(&output.stderr) }
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, 0, "{}", self.err);
        self
    }

    #[track_caller]
    pub fn fails_with(self, words: &str) {
        assert!(self.code == 1 && self.err.contains(words), "exit {}, wanted {words:?} in: {}", self.code, self.err);
    }
}

/// A scratch folder to run commands in.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `arguments` are split at spaces, and `~` stands for the project's folder.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = rollrate();
        command
            .current_dir(self.0.path())
            .args(arguments.split(' ').map(|argument| argument.replace('~', env!("CARGO_MANIFEST_DIR"))));
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        run(&mut self.command(arguments))
    }
}

pub fn project_file(path: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

/// Ends the process that a test started, however the test ends.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, name: &str) {
        run(Command::new("sh").args(["-c", &format!("kill -s {name} {}", self.0.id())])).ok();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        drop(self.0.kill());
        drop(self.0.wait());
    }
}

/// A system program, which an ordinary user's PATH may not reach.
pub fn system_program(name: &str) -> PathBuf {
    let mut folders: Vec<PathBuf> =
        std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).chain(["/usr/sbin".into()]).collect();
    folders.extend(
        std::fs::read_dir("/usr/lib/postgresql")
            .into_iter()
            .flatten()
            .map(|version| version.unwrap().path().join("bin")),
    );
    folders
        .iter()
        .map(|folder| folder.join(name))
        .find(|path| path.is_file())
        .unwrap_or_else(|| panic!("{name} is not installed; scripts/test installs it"))
}

/// A port below the range that the kernel hands out, so that no other socket takes it while its server restarts.
pub fn free_port() -> u16 {
    static NEXT: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
    let candidate = || {
        12_000 + ((std::process::id() * 211 + NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed)) % 20_000) as u16
    };
    std::iter::repeat_with(candidate).take(1000).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(40);
    while !holds() {
        assert!(Instant::now() < deadline, "never happened: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}

/// A model whose one-month PD from `open` is exactly `number` / 1024, so that an answer shows which model gave it.
pub fn numbered_model(number: u32) -> Value {
    let pd = f64::from(number) / 1024.0;
    json!({"format": 1, "kind": "regime", "states": ["open", "default"], "scores": {"default": ["default"]},
        "regimes": [{"name": "only", "matrix": [[1.0 - pd, pd], [0, 1]]}], "switching": [[1]], "initial": [1]})
}

pub fn one_month(model: &str) -> Value {
    json!({"model": model, "horizons": [1], "account": {"state": "open"}})
}

/// (the version that an answer names, the number of the model that computed it).
pub fn version_and_number(answer: &Value) -> (u64, u64) {
    (answer["model"]["version"].as_u64().unwrap(), (answer["horizons"][0]["pd"].as_f64().unwrap() * 1024.0) as u64)
}

/// Each month 10% of the current accounts fall late. Of the late ones half cure, 30% stay and 20% default.
pub fn three_states() -> Value {
    json!({"format": 1, "kind": "regime", "states": ["current", "late", "default"], "scores": {"default": ["default"], "delay": ["late"]},
  "regimes": [{"name": "only", "matrix": [[0.9, 0.1, 0], [0.5, 0.3, 0.2], [0, 0, 1]]}], "switching": [[1]], "initial": [1]})
}

#[track_caller]
pub fn assert_figure(got: &Value, want: f64) {
    assert!(
        got.as_f64().is_some_and(|got| (got - want).abs() <= 1e-12 * want.abs().max(1.0)),
        "got {got}, want {want}"
    );
}
