/*
 * A replacement for bcryptprimitives.dll, for the tests only. Rust's standard library imports
 * ProcessPrng from that DLL, and Wine 8 does not have it.
 */
#include <windows.h>
#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE bytes, SIZE_T len)
{
    return RtlGenRandom(bytes, (ULONG)len);
}
