FUNCTION_BLOCK KalphaRing
VAR_INPUT
    Signals : ARRAY[1..8] OF LREAL;
END_VAR
VAR_OUTPUT
    Ring : ARRAY[1..2560] OF LREAL;
END_VAR
VAR
    Counter : UDINT;
    Slot, First, i : DINT;
    Check : LREAL;
END_VAR
Counter := Counter + 1;
Slot := (Slot + 1) MOD 256;
First := Slot * 10 + 1;
Check := UDINT_TO_LREAL(Counter MOD 65521);
Ring[First] := UDINT_TO_LREAL(Counter);
FOR i := 1 TO 8 DO
    Ring[First + i] := Signals[i];
    Check := Check * LREAL#1.1 + Signals[i];
END_FOR;
Ring[First + 8 + 1] := Check;
END_FUNCTION_BLOCK
