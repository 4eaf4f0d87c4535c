//! A run on live input, whose output is read as it comes.

use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use super::command::{DTD, Folder};
use super::dtd::Dtd;

/// A run whose standard input stays open.
pub struct Running {
    pub child: Child,
    pieces: Receiver<Vec<u8>>,
    pub output: String,
}

impl Running {
    pub fn start(folder: &Folder, arguments: &str) -> Running {
        let mut child = folder.command(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (mut stdout, (sender, pieces)) = (child.stdout.take().unwrap(), channel());
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(length @ 1..) = stdout.read(&mut buffer) {
                let _ = sender.send(buffer[..length].to_vec());
            }
        });
        Running { child, pieces, output: String::new() }
    }

    pub fn send(&mut self, text: &str) {
        self.child.stdin.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
    }

    /// The time limit only keeps a failure from hanging the suite.
    #[track_caller]
    pub fn expect(&mut self, text: &str) {
        while !self.output.contains(text) {
            let Ok(piece) = self.pieces.recv_timeout(Duration::from_secs(20)) else {
                panic!("no {text} in {}", self.output)
            };
            self.output += &String::from_utf8_lossy(&piece);
        }
    }

    pub fn signal(&mut self, name: &str) -> Option<i32> {
        assert!(
            Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.id())]).status().unwrap().success()
        );
        self.output.extend(self.pieces.iter().map(|piece| String::from_utf8(piece).unwrap()));
        self.child.wait().unwrap().code()
    }

    #[track_caller]
    pub fn ends_valid(&mut self, signal: &str, items: usize) {
        assert_eq!(self.signal(signal), Some(0));
        assert_eq!(Dtd::parse(DTD).validate(self.output.as_bytes()), Ok(()), "{}", self.output);
        assert_eq!(self.output.matches("<item>").count(), items, "{}", self.output);
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
