(*
   Kalpha map of the rig demo on R134a made by kalpha.
   Learned from 2 s of data near 1 of 5 grid points. Where its std is large the map is a guess.
   Kalpha has no unit. It scales alpha x area = 250 W/K.
   Input 1: compressor (Hz) from 30.0 to 70.0.
   Inputs beyond their range are to be clamped to it.

   With UseDeployed FALSE this block evaluates the map above. With TRUE it evaluates the one that
   kalpha has deployed: leave Coefficients, Checksum and NewVersion unconnected, make them writable
   over OPC UA, and name them and ActiveVersion in the deploy table of the configuration.

   Test vectors, each the inputs, then Kalpha, then its std:
    3.0000000000000000E+01, 8.8558218923656618E-01, 1.4933567616190616E-01,
    7.0000000000000000E+01, 9.6864997815913090E-01, 2.7810260737740283E-01,
    5.0000000000000000E+01, 9.0070632544755369E-01, 1.2652408911875956E-01,
    4.2399999999999999E+01, 8.8194727048961175E-01, 4.1248080204443219E-02,
    6.3199999999999996E+01, 9.4803358424715234E-01, 2.4705843965687618E-01,
    1.0000000000000000E+01, 8.8558218923656618E-01, 1.4933567616190616E-01,
    9.8000000000000000E+01, 9.6864997815913090E-01, 2.7810260737740283E-01
*)
FUNCTION_BLOCK KalphaMap
VAR_INPUT
    Inputs : ARRAY[1..1] OF LREAL;
    UseDeployed : BOOL;
    Coefficients : ARRAY[1..25] OF LREAL;
    Checksum : LREAL;
    NewVersion : UDINT;
END_VAR
VAR_OUTPUT
    Kalpha : LREAL; (* the prior mean while Valid is FALSE *)
    Valid : BOOL;
    Changed : BOOL; (* for one cycle: let an integrator take up the step of Kalpha *)
    ActiveVersion : UDINT;
END_VAR
VAR CONSTANT
    Points : ARRAY[1..1] OF DINT := [5];
    (* Prior mean, length scale; for each input lower, upper, points and its factor; the weights. *)
    BuiltIn : ARRAY[1..25] OF LREAL := [
    1.0000000000000000E+00, 2.0000000000000000E+00, 3.0000000000000000E+01,
    7.0000000000000000E+01, 5.0000000000000000E+00, 1.0000000000000000E+00,
    8.8249690258459534E-01, 4.7031820816187336E-01, 6.0653065971263342E-01,
    7.3829902402182612E-01, 2.9501713502265714E-01, 3.2465246735834974E-01,
    6.8044540334338344E-01, 6.2102511495738300E-01, 2.1429567214287171E-01,
    1.3533528323661270E-01, 4.3634181184199017E-01, 6.8570568706235280E-01,
    5.4043431915293416E-01, 1.7037793801360063E-01, -1.1441781076343385E-01,
    -4.2484490901123051E-02, 4.9844354329616264E-03, -1.6105364139254777E-03,
    7.3388696744237567E-04
    ];
END_VAR
VAR
    Active, Offered : ARRAY[1..25] OF LREAL;
    Features : ARRAY[1..5] OF LREAL;
    Along : ARRAY[1..5] OF LREAL;
    Started, WasDeployed, Fits : BOOL;
    Wanted : UDINT;
    Total, Magnitude, Place, Distance : LREAL;
    i, j, n, k, Filled : DINT;
END_VAR

Changed := FALSE;
Wanted := NewVersion;
IF NOT Started OR UseDeployed <> WasDeployed OR (Wanted = 0 AND ActiveVersion <> 0) THEN
    Active := BuiltIn;
    ActiveVersion := 0;
    Started := TRUE;
    WasDeployed := UseDeployed;
    Changed := TRUE;
END_IF;

IF UseDeployed AND Wanted <> ActiveVersion THEN
    (* The server may write at any time, so what is checked is a copy. *)
    Offered := Coefficients;
    Total := UDINT_TO_LREAL(Wanted MOD 65521);
    Magnitude := Total;
    FOR i := 1 TO 25 DO
        Total := Total + DINT_TO_LREAL(i) * Offered[i];
        Magnitude := Magnitude + DINT_TO_LREAL(i) * ABS(Offered[i]);
    END_FOR;
    Fits := ABS(Total - Checksum) <= 9.9999999999999998E-13 * Magnitude;
    k := 3;
    FOR n := 1 TO 1 DO
        Fits := Fits AND Offered[k + 2] = DINT_TO_LREAL(Points[n]);
        k := k + 3 + Points[n] * (Points[n] + 1) / 2;
    END_FOR;
    IF Fits THEN
        Active := Offered;
        ActiveVersion := Wanted;
        Changed := TRUE;
    END_IF;
END_IF;

Valid := NOT UseDeployed OR ActiveVersion <> 0;
Kalpha := Active[1];
IF Valid THEN
    k := 3;
    Filled := 1;
    Features[1] := 1.0E+00;
    FOR n := 1 TO 1 DO
        Place := (LIMIT(Active[k], Inputs[n], Active[k + 1]) - Active[k])
            / (Active[k + 1] - Active[k]) * DINT_TO_LREAL(Points[n] - 1);
        k := k + 3;
        FOR i := 1 TO Points[n] DO
            Distance := (Place - DINT_TO_LREAL(i - 1)) / Active[2];
            Total := EXP(-5.0E-01 * Distance * Distance);
            FOR j := 1 TO i - 1 DO
                Total := Total - Active[k + j - 1] * Along[j];
            END_FOR;
            Along[i] := Total / Active[k + i - 1];
            k := k + i;
        END_FOR;
        FOR i := Points[n] TO 1 BY -1 DO
            FOR j := 1 TO Filled DO
                Features[(i - 1) * Filled + j] := Along[i] * Features[j];
            END_FOR;
        END_FOR;
        Filled := Filled * Points[n];
    END_FOR;
    FOR i := 1 TO 5 DO
        Kalpha := Kalpha + Active[k + i - 1] * Features[i];
    END_FOR;
END_IF;
END_FUNCTION_BLOCK
