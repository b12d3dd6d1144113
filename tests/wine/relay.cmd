@echo off
rem Asks the script tests/wine/pi-otp to run an sh command, and passes on its output and status.
rem The first argument is the path, without an extension, of the files that both scripts use.
echo "%PI_OTP_TEMPORARY_FILE%">%1.partial
move %1.partial %1.request >NUL
:wait
if not exist %1.cmd goto wait
type %1.out
%1.cmd
