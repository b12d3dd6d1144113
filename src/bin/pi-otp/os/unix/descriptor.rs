//! Gives access to the file descriptors that the program has inherited from its parent, and reads,
//! writes and closes descriptors without losing an error.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
#[cfg(target_os = "macos")]
use std::os::fd::AsRawFd;
use std::os::fd::{AsFd, BorrowedFd, IntoRawFd, RawFd};
use std::path::{Path, PathBuf};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{OFlags, fcntl_getfl};
use rustix::io::Errno;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// How many milliseconds [`StreamReader::read_with_timeout`] waits for data before it returns
/// `Interrupted`.
const READ_TIMEOUT_MS: u16 = 200;

/// A function that runs before `main`, and makes sure that using a closed standard stream fails.
///
/// Rust's runtime opens `/dev/null` in place of a closed standard stream, so lost data would look
/// like success. This function runs earlier, and opens `/dev/null` in the wrong direction:
/// write-only for standard input, and read-only for standard output and standard error.
#[used]
// SAFETY: the section contains pointers to C functions, and this function does not use the runtime.
#[cfg_attr(target_os = "linux", unsafe(link_section = ".init_array"))]
#[cfg_attr(target_os = "macos", unsafe(link_section = "__DATA,__mod_init_func,mod_init_funcs"))]
static CLOSED_STREAM_INITIALIZER: extern "C" fn() = {
    extern "C" fn open_closed_streams() {
        for (fd, mode) in [(0, libc::O_WRONLY), (1, libc::O_RDONLY), (2, libc::O_RDONLY)] {
            // SAFETY: both calls accept any number, and the path is a C string.
            unsafe {
                if libc::fcntl(fd, libc::F_GETFD) == -1 {
                    libc::open(c"/dev/null".as_ptr(), mode);
                }
            }
        }
    }
    open_closed_streams
};

/// Returns the file descriptor that a `path` such as `/dev/stdout` or `/dev/fd/3` stands for, or
/// `None` for any other path. Symbolic links are not followed.
pub fn parse_descriptor_path(path: &Path) -> Option<RawFd> {
    let stream_paths = ["/dev/stdin", "/dev/stdout", "/dev/stderr"];
    if let Some(fd) = stream_paths.iter().position(|stream_path| path == Path::new(stream_path)) {
        return Some(fd as RawFd);
    }
    let fd_text = path.strip_prefix("/dev/fd").or(path.strip_prefix("/proc/self/fd")).ok()?;
    fd_text.to_str()?.parse().ok()
}

/// Returns a path that stands for the file descriptor `fd`, such as `/dev/fd/3`. `None` would mean
/// that a program cannot inherit that descriptor, which happens only on Windows.
pub fn get_descriptor_path(fd: RawFd) -> Option<PathBuf> {
    Some(format!("/dev/fd/{fd}").into())
}

/// Returns a duplicate of the inherited descriptor `fd`, for reading. Fails with `EBADF` if the
/// program was not started with that descriptor, or if the descriptor is write-only.
pub fn duplicate_inherited_input(fd: RawFd) -> io::Result<File> {
    duplicate_inherited_descriptor(fd, OFlags::WRONLY)
}

/// Returns a duplicate of the inherited descriptor `fd`, for writing. Fails with `EBADF` if the
/// program was not started with that descriptor, or if the descriptor is read-only.
pub fn duplicate_inherited_output(fd: RawFd) -> io::Result<File> {
    duplicate_inherited_descriptor(fd, OFlags::RDONLY)
}

/// Returns a duplicate of a descriptor that the program was started with. Fails with `EBADF` if
/// `fd` is closed, if its access mode is `refused_mode`, or if it is close-on-exec, as all
/// descriptors are that the program has opened itself.
fn duplicate_inherited_descriptor(fd: RawFd, refused_mode: OFlags) -> io::Result<File> {
    // SAFETY: `F_GETFD` accepts any number.
    if unsafe { libc::fcntl(fd, libc::F_GETFD) } != 0 {
        return Err(Errno::BADF.into());
    }
    // SAFETY: the descriptor is open, and nothing in this program closes an inherited descriptor.
    let fd = unsafe { BorrowedFd::borrow_raw(fd) };
    if fcntl_getfl(fd)? & OFlags::RWMODE == refused_mode {
        return Err(Errno::BADF.into());
    }
    Ok(fd.try_clone_to_owned()?.into())
}

/// Marks the inherited descriptor `fd` as close-on-exec, so that the commands which this program
/// starts do not inherit it.
pub fn set_close_on_exec(fd: RawFd) {
    // SAFETY: `F_SETFD` accepts any number, and changes nothing but this flag.
    unsafe { libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC) };
}

/// Reads one pipe or device with a timeout. On Unix it has no fields. It is a type because Windows
/// has to keep state between reads.
#[derive(Default)]
pub struct StreamReader(());

impl StreamReader {
    /// Reads from `stream` into `buffer`, and returns the number of bytes, or 0 at the end of
    /// input.
    ///
    /// Fails with `Interrupted` after a signal or if no data arrives for a short time, so that the
    /// caller can check other things before it tries again. A terminal that has hung up is an
    /// error.
    pub fn read_with_timeout(&mut self, mut stream: &File, buffer: &mut [u8]) -> io::Result<usize> {
        if !is_ready(stream, PollFlags::IN, Some(READ_TIMEOUT_MS)) {
            return Err(ErrorKind::Interrupted.into());
        }
        // A terminal that has hung up reads as if Ctrl-D were typed, but fails every other call.
        let has_hung_up = |stream| rustix::termios::tcgetattr(stream).err() == Some(Errno::IO);
        match stream.read(buffer) {
            Ok(0) if has_hung_up(stream) => Err(io::Error::other("the terminal hung up")),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                Err(ErrorKind::Interrupted.into())
            }
            read_result => read_result,
        }
    }
}

/// Writes all of `bytes` to `sink`, without buffering. Retries after `EINTR`. Waits and retries
/// after `EAGAIN`, because another program may have made the descriptor non-blocking.
pub fn write_bytes(sink: impl AsFd, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match rustix::io::write(&sink, bytes) {
            Ok(0) => return Err(ErrorKind::WriteZero.into()),
            Ok(len) => bytes = &bytes[len..],
            Err(Errno::AGAIN | Errno::INTR) => _ = is_ready(&sink, PollFlags::OUT, None),
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

/// Closes `file` and returns any error, which dropping a `File` would ignore. Network file systems
/// may report a failed write only at this point. Closing a duplicate of a descriptor reports such
/// an error too.
pub fn close_file(file: File) -> io::Result<()> {
    // SAFETY: the descriptor is owned, and is not used again.
    let is_closed = unsafe { libc::close(file.into_raw_fd()) } == 0;
    is_closed.ok_or_else(io::Error::last_os_error)
}

/// Waits until `fd` is ready for `event`, which is reading (`IN`) or writing (`OUT`). Returns
/// `false` if a signal arrives first or if `timeout_ms` pass. `None` means no time limit.
pub(super) fn is_ready(fd: impl AsFd, event: PollFlags, timeout_ms: Option<u16>) -> bool {
    let timeout = timeout_ms
        .map(|duration_ms| Timespec { tv_sec: 0, tv_nsec: i64::from(duration_ms) * 1_000_000 });
    #[cfg(target_os = "macos")]
    if fd.as_fd().as_raw_fd() < libc::FD_SETSIZE as RawFd {
        return is_ready_by_select(fd.as_fd().as_raw_fd(), event, timeout);
    }
    // Any other error counts as ready, so that the read or write that follows reports the cause.
    !matches!(poll(&mut [PollFd::new(&fd, event)], timeout.as_ref()), Ok(0) | Err(Errno::INTR))
}

/// Waits with `select` until `fd` is ready for `event`. Returns `false` after a signal or when
/// `timeout` has passed. On macOS, `poll` does not work on devices such as `/dev/tty`.
#[cfg(target_os = "macos")]
fn is_ready_by_select(fd: RawFd, event: PollFlags, timeout: Option<Timespec>) -> bool {
    use rustix::event::{FdSetElement, fd_set_insert, fd_set_num_elements, select};
    let mut fd_set = vec![FdSetElement::default(); fd_set_num_elements(1, fd + 1)];
    fd_set_insert(&mut fd_set, fd);
    let fd_set = Some(&mut fd_set[..]);
    let (read_set, write_set) =
        if event == PollFlags::IN { (fd_set, None) } else { (None, fd_set) };
    // SAFETY: the one descriptor in the set is open.
    let select_result = unsafe { select(fd + 1, read_set, write_set, None, timeout.as_ref()) };
    !matches!(select_result, Ok(0) | Err(Errno::INTR))
}

/// Prepares for `requested_count` more files to be open at once, and raises the soft limit on open
/// files if that is needed. Returns how many more files the caller may open, which is at most
/// `requested_count`.
pub fn reserve_descriptors(requested_count: usize) -> usize {
    /// The number of file descriptors that are left for the rest of the program.
    const RESERVED_DESCRIPTORS: u64 = 32;
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let mut soft_limit = current.unwrap_or(u64::MAX);
    // Only half of the limit is used, because the program may have inherited many descriptors.
    let required_limit =
        (2 * (requested_count as u64 + RESERVED_DESCRIPTORS)).min(maximum.unwrap_or(u64::MAX));
    if soft_limit < required_limit
        && setrlimit(Resource::Nofile, Rlimit { current: Some(required_limit), maximum }).is_ok()
    {
        soft_limit = required_limit;
    }
    let available_count =
        (soft_limit / 2).saturating_sub(RESERVED_DESCRIPTORS).min(requested_count as u64);
    // Linux doubles its descriptor table as needed, and in a program with threads that takes
    // milliseconds each time. Asking for a high descriptor number grows the table in one step.
    let _ = rustix::io::fcntl_dupfd_cloexec(
        io::stderr(),
        (available_count + RESERVED_DESCRIPTORS) as RawFd,
    );
    available_count as usize
}

/// Tries to enlarge the kernel's buffer for a pipe to 1 MiB, so that several batches of data fit in
/// it. This does nothing on macOS, or if the file is not a pipe.
pub fn enlarge_pipe(_pipe: &File) {
    #[cfg(target_os = "linux")]
    let _ = rustix::pipe::fcntl_setpipe_size(_pipe, 1 << 20);
}
