//! Gives access to standard input and output, and reads, writes and closes handles without losing
//! an error.

use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read, Write};
use std::mem::ManuallyDrop;
use std::os::windows::io::{AsHandle, AsRawHandle, BorrowedHandle, FromRawHandle, IntoRawHandle};
use std::path::{Path, PathBuf};
use std::ptr::null_mut;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

use windows_sys::Win32::Foundation::{CloseHandle, ERROR_INVALID_HANDLE, ERROR_PIPE_NOT_CONNECTED};
use windows_sys::Win32::System::Pipes::PeekNamedPipe;

use super::console;
use super::win32::{check_status, has_error_code};

/// How long [`StreamReader::read_with_timeout`] waits for data before it returns `Interrupted`.
const READ_TIMEOUT: Duration = Duration::from_millis(200);
/// The maximum number of bytes that one read from a pipe or a device asks for.
const MAX_READ_LEN: usize = 1 << 20;

/// Always returns `None`, because Windows has no paths like `/dev/fd/3` that stand for descriptors.
pub fn parse_descriptor_path(_path: &Path) -> Option<i32> {
    None
}

/// Returns `-`, the name for standard input, if `fd` is 0, and otherwise `None`. On Windows,
/// numbered descriptors exist only inside a C library. The system knows only the standard streams.
pub fn get_descriptor_path(fd: i32) -> Option<PathBuf> {
    (fd == 0).then(|| "-".into())
}

/// Returns a duplicate of standard input, the only input that is inherited on Windows. The
/// descriptor number is ignored.
pub fn duplicate_inherited_input(_fd: i32) -> io::Result<File> {
    duplicate_inherited_descriptor(io::stdin().as_handle())
}

/// Returns a duplicate of standard output, the only output that is inherited on Windows. The
/// descriptor number is ignored.
pub fn duplicate_inherited_output(_fd: i32) -> io::Result<File> {
    duplicate_inherited_descriptor(io::stdout().as_handle())
}

/// Returns a duplicate of the standard stream handle `stream`. Fails if the program was started
/// without that stream.
fn duplicate_inherited_descriptor(stream: BorrowedHandle) -> io::Result<File> {
    if stream.as_raw_handle().is_null() {
        return Err(io::Error::from_raw_os_error(ERROR_INVALID_HANDLE as i32));
    }
    Ok(stream.try_clone_to_owned()?.into())
}

/// Does nothing on Windows. On Unix this stops child processes from inheriting the descriptor.
pub fn set_close_on_exec(_fd: i32) {}

/// Reads one pipe or device with a timeout.
///
/// Windows has no call that waits for a pipe with a timeout, so a thread does the reading. That
/// thread reads only on request, and so does not take input that is meant for a prompt or editor.
#[derive(Default)]
pub struct StreamReader {
    /// The thread that reads, or `None` before the first read or if it could not be started.
    thread: Option<ReaderThread>,
    /// Whether a request was sent to the thread and its response has not been received yet.
    has_pending_request: bool,
    /// Bytes that were read from the stream, but have not been returned to the caller yet.
    unread_bytes: Cursor<Vec<u8>>,
}

/// The channels to a thread that does one blocking read from a stream for each request.
struct ReaderThread {
    /// Sends the thread a buffer to read into. Its length is the number of bytes requested.
    requests: Sender<Vec<u8>>,
    /// Receives the bytes that the thread has read for a request, or the error.
    responses: Receiver<io::Result<Vec<u8>>>,
}

impl StreamReader {
    /// Reads from `stream` into `buffer`, and returns the number of bytes, or 0 at the end of
    /// input. Every call must pass the same stream.
    ///
    /// Fails with `Interrupted` if no data arrives for a short time, and the caller should then try
    /// again. If no thread can be started, this waits without a timeout.
    pub fn read_with_timeout(&mut self, stream: &File, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.unread_bytes.read(buffer)?;
        if len > 0 {
            return Ok(len);
        }
        let mut bytes = std::mem::take(&mut self.unread_bytes).into_inner();
        let requested_len =
            if self.has_pending_request { 0 } else { buffer.len().min(MAX_READ_LEN) };
        bytes.resize(requested_len, 0);
        if self.thread.is_none() {
            self.thread = ReaderThread::spawn_thread(stream).ok();
        }
        let received_bytes = match &self.thread {
            Some(thread) => {
                if !self.has_pending_request {
                    self.has_pending_request = true;
                    thread.requests.send(bytes).map_err(io::Error::other)?;
                }
                let response = match thread.responses.recv_timeout(READ_TIMEOUT) {
                    Err(RecvTimeoutError::Timeout) => return Err(ErrorKind::Interrupted.into()),
                    response => response.map_err(io::Error::other)?,
                };
                self.has_pending_request = false;
                response?
            }
            None => read_blocking_stream(stream, bytes)?,
        };
        self.unread_bytes = Cursor::new(received_bytes);
        self.unread_bytes.read(buffer)
    }
}

impl ReaderThread {
    /// Starts a thread that reads from a duplicate of `stream` whenever it gets a request.
    fn spawn_thread(stream: &File) -> io::Result<Self> {
        let stream = stream.try_clone()?;
        let (request_sender, request_receiver) = channel();
        let (response_sender, response_receiver) = channel();
        std::thread::Builder::new().spawn(move || {
            for buffer in request_receiver {
                if response_sender.send(read_blocking_stream(&stream, buffer)).is_err() {
                    break;
                }
            }
        })?;
        Ok(Self { requests: request_sender, responses: response_receiver })
    }
}

/// Waits for input from `stream`, and returns the bytes read, or none at the end of input. `bytes`
/// is the buffer to read into. A console is read by lines instead, whatever the size of the buffer.
fn read_blocking_stream(mut stream: &File, mut bytes: Vec<u8>) -> io::Result<Vec<u8>> {
    if console::is_console(stream) {
        return console::read_line(stream);
    }
    let len = stream.read(&mut bytes)?;
    let handle = stream.as_raw_handle();
    let null_pointer = null_mut();
    // If the other program writes zero bytes, the read looks like the end of input. But in that
    // case the pipe is still connected, so `PeekNamedPipe` succeeds.
    if len == 0
        // SAFETY: the handle is open, and nothing is asked for.
        && unsafe { PeekNamedPipe(handle, null_mut(), 0, null_pointer, null_pointer, null_pointer) }
            != 0
    {
        return Err(ErrorKind::Interrupted.into());
    }
    bytes.truncate(len);
    Ok(bytes)
}

/// Writes all of `bytes` to `sink`, without buffering. If `sink` is a console, the bytes are shown
/// as UTF-8 text, whatever the console's code page is.
pub fn write_bytes(sink: impl AsHandle, bytes: &[u8]) -> io::Result<()> {
    // SAFETY: the handle outlives this `File`, and `ManuallyDrop` keeps it from being closed.
    let mut sink =
        ManuallyDrop::new(unsafe { File::from_raw_handle(sink.as_handle().as_raw_handle()) });
    if console::is_console(&*sink) {
        return console::write_text(&sink, &String::from_utf8_lossy(bytes));
    }
    match sink.write_all(bytes) {
        Err(error) if has_error_code(&error, &[ERROR_PIPE_NOT_CONNECTED]) => {
            Err(ErrorKind::BrokenPipe.into())
        }
        result => result,
    }
}

/// Closes `file` and returns any error, which dropping a `File` would ignore.
pub fn close_file(file: File) -> io::Result<()> {
    // SAFETY: the handle is owned, and is not used again.
    check_status(unsafe { CloseHandle(file.into_raw_handle()) })
}

/// Returns how many more files the caller may open at once. That is always `requested_count`,
/// because Windows has no low limit on open handles.
pub fn reserve_descriptors(requested_count: usize) -> usize {
    requested_count
}

/// Does nothing on Windows. On Linux this enlarges the kernel's buffer for a pipe.
pub fn enlarge_pipe(_pipe: &File) {}
