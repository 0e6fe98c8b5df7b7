import { z } from "zod";


export const tlsSchema = z.never();
