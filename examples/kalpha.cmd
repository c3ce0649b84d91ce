@echo off
rem Put this into kalpha's virtual environment, beside rig.toml. See docs/operating.md.
cd /d "%~dp0"
:serve
Scripts\python.exe -m kalpha serve --config rig.toml >> kalpha.log 2>&1
if %errorlevel% equ 0 exit /b
rem Five seconds. Unlike timeout, ping also waits where there is no console.
ping -n 6 127.0.0.1 > nul
goto serve
