//! A running service, and a client for it.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde_json::Value;
use ureq::http::{HeaderMap, Request};

use super::{ADMIN_KEY, Folder, Postgres, Process, eventually, free_port};

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub bytes: Vec<u8>,
}

impl Reply {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.bytes).unwrap_or_else(|_| panic!("not JSON: {} {}", self.status, self.text()))
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text());
        self
    }

    #[track_caller]
    pub fn problem(self, status: u16, code: &str) -> Value {
        let problem = self.json();
        assert_eq!(
            (self.status, problem["code"].as_str(), self.header("content-type")),
            (status, Some(code), "application/problem+json"),
            "{problem}"
        );
        problem
    }
}

#[derive(Clone)]
pub struct Client {
    pub port: u16,
    key: Option<String>,
    agent: ureq::Agent,
}

impl Client {
    pub fn new(port: u16, key: Option<&str>) -> Self {
        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .timeout_global(Some(Duration::from_secs(120)));
        Self { port, key: key.map(Into::into), agent: config.build().into() }
    }

    pub fn with_key(&self, key: Option<&str>) -> Self {
        Self::new(self.port, key)
    }

    /// Sends the whole body before it reads anything, as most clients do.
    pub fn try_send(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: impl AsRef<[u8]>,
    ) -> Result<Reply, ureq::Error> {
        let bearer = self.key.as_ref().map(|key| format!("Bearer {key}"));
        let headers = headers.iter().copied().chain(bearer.as_deref().map(|bearer| ("authorization", bearer)));
        let request = headers.fold(Request::builder(), |request, (name, value)| request.header(name, value));
        let request = request.method(method).uri(format!("http://127.0.0.1:{}{path}", self.port));
        let response = if method == "GET" {
            self.agent.run(request.body(())?)
        } else {
            self.agent.run(request.body(body.as_ref())?)
        };
        let (parts, mut body) = response?.into_parts();
        Ok(Reply {
            status: parts.status.as_u16(),
            headers: parts.headers,
            bytes: body.with_config().limit(1 << 30).read_to_vec()?,
        })
    }

    #[track_caller]
    pub fn send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> Reply {
        self.try_send(method, path, headers, body).unwrap()
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, &[], "")
    }

    pub fn post(&self, path: &str, body: &Value) -> Reply {
        self.send("POST", path, &[("content-type", "application/json")], body.to_string())
    }

    pub fn post_csv(&self, path: &str, body: impl AsRef<[u8]>) -> Reply {
        self.send("POST", path, &[("content-type", "text/csv")], body)
    }

    #[track_caller]
    pub fn score(&self, request: &Value) -> Value {
        self.post("/score", request).expect(200).json()
    }

    pub fn publish(&self, name: &str, artefact: &Value) -> Reply {
        self.post(&format!("/models/{name}/versions"), artefact)
    }

    pub fn promote(&self, name: &str, version: u64) -> Reply {
        self.send("PUT", &format!("/models/{name}/aliases/live"), &[], format!("{{\"version\": {version}}}"))
    }

    pub fn metric(&self, name: &str) -> f64 {
        self.get("/metrics")
            .text()
            .lines()
            .find_map(|line| line.strip_prefix(name)?.trim().parse().ok())
            .unwrap_or(f64::NAN)
    }

    /// Opens a connection and sends the start of a request.
    pub fn begin(&self, text: &str) -> TcpStream {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(40))).unwrap();
        stream.write_all(text.as_bytes()).unwrap();
        stream
    }

    /// Runs `scene` while two threads call `call` without pause, and returns the number of calls. A panic in `call`
    /// fails the test.
    pub fn under_load(&self, call: impl Fn(&Client) + Sync, scene: impl FnOnce()) -> usize {
        struct Finish<'a>(&'a AtomicBool);
        impl Drop for Finish<'_> {
            fn drop(&mut self) {
                self.0.store(true, Ordering::Relaxed);
            }
        }
        let finished = AtomicBool::new(false);
        let deadline = Instant::now() + Duration::from_secs(120);
        let load = || {
            (0..1_000_000)
                .take_while(|_| !finished.load(Ordering::Relaxed) && Instant::now() < deadline)
                .inspect(|_| call(self))
                .count()
        };
        std::thread::scope(|scope| {
            let threads = [scope.spawn(load), scope.spawn(load)];
            let finish = Finish(&finished);
            scene();
            drop(finish);
            threads.map(|thread| thread.join().unwrap()).iter().sum()
        })
    }
}

pub fn read_to_end(mut stream: TcpStream) -> String {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    text
}

pub struct Server {
    pub process: Process,
    client: Client,
    folder: Folder,
}

impl Server {
    /// Returns once it listens, ready or not.
    pub fn spawn(port: u16, settings: &[(&str, &str)]) -> Self {
        let folder = Folder::new();
        let mut command = folder.command(&format!("serve --listen 127.0.0.1:{port} --log-format json --access-log"));
        let process = Process(
            command
                .envs(settings.iter().copied())
                .stderr(std::fs::File::create(folder.path("log")).unwrap())
                .spawn()
                .unwrap(),
        );
        let key = settings.iter().find(|setting| setting.0 == "ROLLRATE_ADMIN_KEY").map(|setting| setting.1);
        let server = Self { process, client: Client::new(port, key), folder };
        eventually("the service listens", || server.log().contains("listening"));
        server
    }

    pub fn ready(self) -> Self {
        eventually("the service is ready", || self.get("/health/ready").status == 200);
        self
    }

    pub fn start(settings: &[(&str, &str)]) -> Self {
        Self::spawn(free_port(), settings).ready()
    }

    pub fn at(url: &str) -> Self {
        Self::start(&[("DATABASE_URL", url), ("ROLLRATE_ADMIN_KEY", ADMIN_KEY)])
    }

    pub fn on(postgres: &Postgres) -> Self {
        Self::at(&postgres.url())
    }

    #[cfg(target_os = "linux")]
    pub fn peak_memory_mib(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.0.id())).unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        peak.trim().trim_end_matches(" kB").parse::<u64>().unwrap() >> 10
    }

    pub fn log(&self) -> String {
        self.folder.read("log")
    }

    pub fn stop(mut self) {
        self.process.signal("TERM");
        assert!(self.process.0.wait().unwrap().success(), "{}", self.log());
    }
}

impl std::ops::Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}
